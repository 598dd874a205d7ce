package triage

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/base/unpack"
	"github.com/unwind64/unwind64/internal/show"
)

// An Outcome is what came of one file.
type Outcome struct {
	Path   string
	Report *crash.Report // nil if the file could not be read
	Err    error
	Line   []byte // the report or the error as one line of JSON, with Batch.Lines

	Signature string // of the report, without Batch.Lines

	mayBeOther bool // an archive that was found in a folder, and need not hold a dump
}

// Find returns an outcome that is yet to be filled for each file, and for each one below a folder that may hold a
// dump. It counts the others.
func Find(ctx context.Context, paths []string) (inputs []Outcome, skipped int, err error) {
	for _, given := range paths {
		for path, err := range file.Expand([]string{given}, func(string) bool { return true }) {
			if ctx.Err() != nil {
				return nil, 0, ctx.Err()
			}
			input := Outcome{Path: path, Err: err}
			if path == given || err != nil || input.sniff() {
				inputs = append(inputs, input)
			} else {
				skipped++
			}
		}
	}
	if len(inputs) == 0 {
		return nil, 0, NoDumps(paths, skipped)
	}
	return inputs, skipped, nil
}

// NoDumps returns the error for a run that found nothing to walk.
func NoDumps(paths []string, skipped int) error {
	return fmt.Errorf("no minidump is in %s (%s skipped)", strings.Join(paths, ", "), show.Count(skipped, "file"))
}

// sniff reports whether a file that was found in a folder is worth opening.
func (o *Outcome) sniff() bool {
	if unpack.IsStream(o.Path) {
		return false // nobody may ever write to it
	}
	if unpack.HasDumpName(o.Path) {
		return true
	}
	head := file.Start(o.Path)
	o.mayBeOther = unpack.IsWrapper(head)
	return o.mayBeOther || unpack.IsDump(head)
}

func (o Outcome) skipped() bool { return o.mayBeOther && errors.Is(o.Err, unpack.ErrNoDump) }

// A Batch walks dumps side by side.
type Batch struct {
	Processor *crash.Processor
	Jobs      int       // dumps at once; 0 for one on each processor
	Lines     bool      // give each outcome its Line, in place of a group
	Stdin     io.Reader // what the path "-" stands for
}

// Run yields the outcomes as they come. The caller must take them all.
func (b Batch) Run(ctx context.Context, inputs []Outcome) <-chan Outcome {
	jobs := cmp.Or(b.Jobs, runtime.GOMAXPROCS(0))
	results := make(chan Outcome, jobs)
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range jobs {
		workers.Go(func() {
			for i := taken.Add(1) - 1; i < int64(len(inputs)) && ctx.Err() == nil; i = taken.Add(1) - 1 {
				results <- b.processOne(ctx, inputs[i])
			}
		})
	}
	go func() {
		workers.Wait()
		close(results)
	}()
	return results
}

func (b Batch) process(ctx context.Context, path string) (*crash.Report, error) {
	if path != "-" {
		return b.Processor.ProcessFile(ctx, path)
	}
	report, err := b.Processor.ProcessReader(ctx, b.Stdin)
	if err == nil {
		report.Path = path
	}
	return report, err
}

func (b Batch) processOne(ctx context.Context, o Outcome) Outcome {
	if o.Err == nil {
		o.Report, o.Err = b.process(ctx, o.Path)
	}
	switch {
	case o.skipped():
	case o.Err == nil && b.Lines:
		o.Line, o.Err = o.Report.MarshalJSON()
	case o.Err == nil:
		o.Signature = o.Report.Signature()
	case b.Lines:
		var line bytes.Buffer
		out := bufio.NewWriter(&line)
		w := text.NewJSON(out, false)
		w.Object("", func() {
			w.String("status", "ERROR")
			o.bad().writeJSON(w)
		})
		_ = out.Flush() // into memory
		o.Line = line.Bytes()
	}
	return o
}
