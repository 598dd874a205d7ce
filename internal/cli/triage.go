package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/base/unpack"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/show/page"
	"github.com/unwind64/unwind64/internal/show/report"
	"github.com/unwind64/unwind64/internal/show/triage"
)

type triageCommand struct {
	*console
	symbols             symbolFlags
	options             crash.Options
	json, jsonl, pretty bool
	html                bool
	jobs                int
}

func (c *console) newTriage() *cobra.Command {
	t := &triageCommand{console: c}
	cmd := &cobra.Command{
		Use:   "triage DUMP-OR-FOLDER...",
		Short: "Group many minidumps by crash signature",
		Long: `Walk many minidumps on all processors, and group them by crash signature.
Each group has its dumps, its first and last time, and the program's versions.

Folders are searched to any depth. A dump that cannot be read is listed and
does not stop the run, whose exit status is then 1. Dumps may be packed, as for
walk, and - is standard input. Files that hold no dump are counted as skipped.`,
		Example: `  unwind64 triage uploads/ --symbols-path symbols/
  unwind64 triage --jsonl uploads/ > reports.jsonl`,
		Args: cobra.MinimumNArgs(1),
		RunE: t.run,
	}
	flags := cmd.Flags()
	flags.BoolVar(&t.json, "json", false, "print the groups as JSON")
	flags.BoolVar(&t.pretty, "pretty", false, "indent the JSON of --json")
	flags.BoolVar(&t.jsonl, "jsonl", false, "print each dump's whole report as one line of JSON, as it is done")
	flags.BoolVar(&t.html, "html", false, "print the groups as one self-contained web page")
	flags.IntVarP(&t.jobs, "jobs", "j", 0, "walk `N` dumps at once (default: one for each processor)")
	registerWalkOptions(cmd, &t.options)
	t.symbols.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "jsonl", "html")
	return cmd
}

func (t *triageCommand) run(cmd *cobra.Command, args []string) error {
	if t.jobs < 0 || t.jobs > 1024 {
		return usagef("--jobs must be from 1 to 1024")
	}
	if i := slices.Index(args, standardStream); i >= 0 {
		if slices.Contains(args[i+1:], standardStream) {
			return usagef("standard input can be read only once")
		}
		if err := t.refuseTerminal(); err != nil {
			return err
		}
	}
	processor, err := t.symbols.processor(t.console, t.options)
	if err != nil {
		return err
	}
	defer processor.Close() //nolint:errcheck // the files were only read
	ctx, stop := interruptible(cmd)
	defer stop()
	inputs, skipped, err := triage.Find(ctx, args)
	if err != nil {
		return err
	}
	summary := triage.Summary{Skipped: skipped}
	batch := triage.Batch{Processor: processor, Jobs: t.jobs, Lines: t.jsonl, Stdin: t.stdin}
	bar := t.progress(int64(len(inputs)), "dumps")
	for outcome := range batch.Run(ctx, inputs) {
		if errors.Is(outcome.Err, context.Canceled) {
			continue
		}
		if t.jsonl {
			t.out.Write(outcome.Line)
			if t.out.Flush() != nil {
				stop() // nobody reads any more
			}
		}
		if outcome.Err == nil && t.symbols.verbose {
			report.Gaps(outcome.Report, true, t.warnf)
		}
		if outcome.Err == nil && !t.symbols.verbose {
			if i := slices.IndexFunc(outcome.Report.Warnings, unpack.IsSeveralDumps); i >= 0 {
				t.warnf("%s: %s", outcome.Path, outcome.Report.Warnings[i])
			}
		}
		summary.Add(outcome)
		_ = bar.Add(1)
	}
	_ = bar.Clear()
	if summary.Done() == len(inputs) && summary.Empty() {
		return triage.NoDumps(args, summary.Skipped)
	}
	return t.conclude(ctx, &summary, len(inputs))
}

func (t *triageCommand) conclude(ctx context.Context, summary *triage.Summary, total int) error {
	switch {
	case t.json:
		summary.WriteJSON(text.NewJSON(t.out, t.pretty))
	case t.html:
		if err := page.Triage(t.out, summary, total); err != nil {
			return err
		}
	case t.jsonl:
		for _, b := range summary.Bad() {
			t.warnf("%s: %s", b.Path, b.Problem)
		}
	default:
		summary.WriteText(t.out, t.palette())
	}
	if err := t.out.Flush(); err != nil {
		return err
	}
	if t.jsonl && summary.Skipped > 0 {
		t.warnf("skipped %s with no dump", show.Count(summary.Skipped, "file"))
	}
	summary.WarnOfOutages(t.warnf)
	summary.Wanted().Summarize(t.warnf)
	if done := summary.Done(); done < total {
		t.warnf("interrupted after %d of %d dumps", done, total)
		return ctx.Err()
	}
	if len(summary.Bad()) > 0 {
		return exitError(statusFailed)
	}
	return nil
}
