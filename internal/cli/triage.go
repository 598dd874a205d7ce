package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
)

type triageCommand struct {
	*console
	symbols             symbolFlags
	options             crash.Options
	json, jsonl, pretty bool
	jobs                int

	groups  map[string]*crashGroup
	bad     []badDump
	read    int
	missing map[string]bool // modules that had no image
}

type crashGroup struct {
	signature, reason, example string
	frames                     []crash.Frame
	count                      int
}

type badDump struct{ path, problem string }

// An outcome is what came of one file.
type outcome struct {
	path      string
	report    *crash.Report
	signature string
	line      []byte // for --jsonl
	err       error
}

func (c *console) newTriage() *cobra.Command {
	t := &triageCommand{console: c, groups: map[string]*crashGroup{}, missing: map[string]bool{}}
	cmd := &cobra.Command{
		Use:   "triage DUMP-OR-FOLDER...",
		Short: "Group many minidumps by crash signature",
		Long: `Walk many minidumps on all processors, and group them by crash signature.

Folders are searched to any depth. A dump that cannot be read is listed and
does not stop the run, whose exit status is then 1.`,
		Example: `  unwind64 triage uploads/ --symbols-path symbols/
  unwind64 triage --jsonl uploads/ > reports.jsonl`,
		Args: cobra.MinimumNArgs(1),
		RunE: t.run,
	}
	flags := cmd.Flags()
	flags.BoolVar(&t.json, "json", false, "print the groups as JSON")
	flags.BoolVar(&t.pretty, "pretty", false, "indent the JSON of --json")
	flags.BoolVar(&t.jsonl, "jsonl", false, "print each dump's whole report as one line of JSON, as it is done")
	flags.IntVarP(&t.jobs, "jobs", "j", 0, "walk `N` dumps at once (default: one for each processor)")
	registerWalkOptions(cmd, &t.options)
	t.symbols.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "jsonl")
	return cmd
}

func isDump(path string) bool {
	return hasExtension(path, ".dmp", ".mdmp", ".hdmp") || file.Is(startOf(path), file.Minidump)
}

func (t *triageCommand) run(cmd *cobra.Command, args []string) error {
	if t.jobs < 0 || t.jobs > 1024 {
		return usagef("--jobs must be from 1 to 1024")
	}
	processor, err := t.symbols.processor(t.console, t.options)
	if err != nil {
		return err
	}
	defer processor.Close() //nolint:errcheck // the files were only read
	ctx, stop := interruptible(cmd)
	defer stop()
	var inputs []outcome
	for path, err := range expand(args, isDump) {
		if inputs = append(inputs, outcome{path: path, err: err}); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	if len(inputs) == 0 {
		return fmt.Errorf("no minidump is in %s", strings.Join(args, ", "))
	}
	bar := t.progress(int64(len(inputs)), "dumps")
	for o := range t.process(ctx, processor, inputs) {
		if errors.Is(o.err, context.Canceled) {
			continue
		}
		if _, err := t.out.Write(o.line); err != nil || t.jsonl && t.out.Flush() != nil {
			stop() // nobody reads any more
		}
		t.add(o)
		_ = bar.Add(1)
	}
	_ = bar.Clear()
	return t.conclude(ctx, len(inputs))
}

// process yields the outcomes as they come. The caller must take them all.
func (t *triageCommand) process(ctx context.Context, processor *crash.Processor, inputs []outcome) <-chan outcome {
	jobs := cmp.Or(t.jobs, runtime.GOMAXPROCS(0))
	results := make(chan outcome, jobs)
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range jobs {
		workers.Go(func() {
			for i := taken.Add(1) - 1; i < int64(len(inputs)) && ctx.Err() == nil; i = taken.Add(1) - 1 {
				results <- t.processOne(ctx, processor, inputs[i])
			}
		})
	}
	go func() {
		workers.Wait()
		close(results)
	}()
	return results
}

func (t *triageCommand) processOne(ctx context.Context, processor *crash.Processor, o outcome) outcome {
	if o.err == nil {
		o.report, o.err = processor.ProcessFile(ctx, o.path)
	}
	switch {
	case o.err == nil && t.jsonl:
		o.line, o.err = o.report.MarshalJSON()
	case o.err == nil:
		o.signature = o.report.Signature()
	case t.jsonl:
		var line bytes.Buffer
		out := bufio.NewWriter(&line)
		w := text.NewJSON(out, false)
		w.Object("", func() {
			w.String("status", "ERROR")
			o.bad().writeJSON(w)
		})
		_ = out.Flush() // into memory
		o.line = line.Bytes()
	}
	return o
}

func (o outcome) bad() *badDump {
	return &badDump{o.path, strings.TrimPrefix(o.err.Error(), o.path+": ")}
}

func (b *badDump) writeJSON(w *text.JSON) {
	w.String("path", b.path)
	w.String("error", b.problem)
}

func (t *triageCommand) add(o outcome) {
	const shownFrames, shownModules = 5, 20
	if o.err != nil {
		t.bad = append(t.bad, *o.bad())
		return
	}
	if t.read++; t.symbols.verbose {
		t.reportGaps(o.report, true)
	}
	for i := range o.report.Modules {
		if m := &o.report.Modules[i]; lacksCode(m) && len(t.missing) < shownModules {
			t.missing[strings.ToLower(m.Name)] = true
		}
	}
	if t.jsonl {
		return
	}
	g := t.groups[o.signature]
	if g == nil {
		g = &crashGroup{signature: o.signature}
		t.groups[o.signature] = g
	}
	// The first path is the example, so that the result does not depend on timing.
	if g.count++; g.count == 1 || o.path < g.example {
		g.example, g.reason, g.frames = o.path, "no exception", nil
		if c := o.report.Crash; c != nil {
			frames := o.report.Threads[c.Thread].Frames
			g.reason = c.Reason
			for _, f := range frames[:min(len(frames), shownFrames)] {
				g.frames = append(g.frames, detached(f))
			}
		}
	}
}

// detached copies what is shown of a frame, so that its report need not stay in memory.
func detached(f crash.Frame) crash.Frame {
	kept := crash.Frame{Address: f.Address, Symbol: f.Symbol}
	if f.Module != nil {
		kept.Module = &crash.Module{Name: f.Module.Name, Base: f.Module.Base}
	}
	return kept
}

func (t *triageCommand) conclude(ctx context.Context, total int) error {
	groups := slices.SortedFunc(maps.Values(t.groups), func(a, b *crashGroup) int {
		return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.signature, b.signature))
	})
	slices.SortFunc(t.bad, func(a, b badDump) int { return cmp.Compare(a.path, b.path) })
	switch {
	case t.json:
		t.writeJSON(groups)
	case t.jsonl:
		for _, b := range t.bad {
			t.warnf("%s: %s", b.path, b.problem)
		}
	default:
		t.writeText(groups)
	}
	if err := t.out.Flush(); err != nil {
		return err
	}
	if len(t.missing) > 0 {
		t.warnf("some frames are guesses, for want of the images of %s", strings.Join(slices.Sorted(maps.Keys(t.missing)), ", "))
	}
	if done := t.read + len(t.bad); done < total {
		t.warnf("interrupted after %d of %d dumps", done, total)
		return ctx.Err()
	}
	if len(t.bad) > 0 {
		return exitError(statusFailed)
	}
	return nil
}

func (t *triageCommand) writeText(groups []*crashGroup) {
	content := reportText{out: t.out, colors: t.palette()}
	for _, g := range groups {
		fmt.Fprintf(t.out, "%s  %s\n", content.colors.bold(count(g.count, "dump")), text.Plain(g.signature))
		for i := range g.frames {
			content.frame(i, &g.frames[i])
		}
		fmt.Fprintf(t.out, "     example: %s\n\n", text.Plain(g.example))
	}
	for _, b := range t.bad {
		fmt.Fprintf(t.out, "%s  %s\n", content.colors.red("bad dump"), text.Plain(b.path+": "+b.problem))
	}
	fmt.Fprintf(t.out, "%s in %s, %d bad\n", count(t.read, "dump"), count(len(groups), "group"), len(t.bad))
}

func (t *triageCommand) writeJSON(groups []*crashGroup) {
	w := text.NewJSON(t.out, t.pretty)
	w.Object("", func() {
		w.Int("dumps", int64(t.read))
		text.Objects(w, "groups", groups, func(group **crashGroup) {
			g := *group
			w.Int("count", int64(g.count))
			w.String("signature", g.signature)
			w.String("reason", g.reason)
			w.String("example", g.example)
			text.Objects(w, "frames", g.frames, func(f *crash.Frame) {
				if f.Module != nil {
					w.String("module", f.Module.Name)
					w.Hex("module_offset", f.Instruction()-f.Module.Base)
				}
				if f.Symbol != nil {
					w.String("function", f.Symbol.Function)
				}
				w.Bool("guess", f.Guess)
			})
		})
		text.Objects(w, "bad", t.bad, func(b *badDump) { b.writeJSON(w) })
	})
}

// count returns a number with a noun that takes an s.
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
