package triage

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
)

// An Outcome is what came of one file.
type Outcome struct {
	Path   string
	Report *crash.Report // nil if the file could not be read
	Err    error
	Line   []byte // the report or the error as one line of JSON, with Batch.Lines

	Signature string // of the report, without Batch.Lines
}

// Find returns an outcome that is yet to be filled for each file, and for each dump below each folder.
func Find(ctx context.Context, paths []string) ([]Outcome, error) {
	var inputs []Outcome
	for path, err := range file.Expand(paths, isDump) {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		inputs = append(inputs, Outcome{Path: path, Err: err})
	}
	if len(inputs) == 0 {
		return nil, fmt.Errorf("no minidump is in %s", strings.Join(paths, ", "))
	}
	return inputs, nil
}

func isDump(path string) bool {
	return file.HasExtension(path, ".dmp", ".mdmp", ".hdmp") || file.Is(file.Start(path), file.Minidump)
}

// A Batch walks dumps side by side.
type Batch struct {
	Processor *crash.Processor
	Jobs      int  // dumps at once; 0 for one on each processor
	Lines     bool // give each outcome its Line, in place of a group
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

func (b Batch) processOne(ctx context.Context, o Outcome) Outcome {
	if o.Err == nil {
		o.Report, o.Err = b.Processor.ProcessFile(ctx, o.Path)
	}
	switch {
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
