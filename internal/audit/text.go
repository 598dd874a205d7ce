package audit

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/verify"
)

// WriteText writes the findings for people. Unless verbose, it lists only the first undecided functions of a file.
func (a *Audit) WriteText(out *bufio.Writer, colors show.Palette, verbose bool) {
	for i := range a.files {
		file := &a.files[i]
		if file.member != "" && file.verified+file.mismatched+len(file.undecided)+len(file.findings) == 0 {
			continue // an import library has thousands of members with no code
		}
		label := text.Plain(file.label())
		for _, f := range file.findings {
			paint := colors.Yellow
			if f.Severity == verify.Error {
				paint = colors.Red
			}
			fmt.Fprintf(out, "%s: %#x: %s in %s [%s]\n",
				label, f.Address, paint(string(f.Severity)), colors.Bold(text.Plain(f.subject())), f.Rule)
			if f.position.File != "" {
				fmt.Fprintf(out, "  source: %s:%d\n", text.Plain(f.position.File), f.position.Line)
			}
			if f.instruction != "" {
				fmt.Fprintf(out, "  at:     %s\n", f.instruction)
			}
			fmt.Fprintf(out, "  why:    %s\n  fix:    %s\n", text.Plain(f.Message), f.Fix)
		}
		writeUndecided(out, label, file.undecided, verbose)
		fmt.Fprintf(out, "%s: %d verified, %d mismatched, %d undecided; %s, %s",
			label, file.verified, file.mismatched, len(file.undecided),
			show.Count(file.count(verify.Error), "error"), show.Count(file.count(verify.Warning), "warning"))
		if file.suppressed > 0 {
			fmt.Fprintf(out, ", %d left out", file.suppressed)
		}
		out.WriteByte('\n')
	}
}

func writeUndecided(out *bufio.Writer, label string, entries []undecidedEntry, verbose bool) {
	const shown = 10
	for i, u := range entries {
		if i == shown && !verbose {
			fmt.Fprintf(out, "%s: %d more are undecided; --verbose lists them\n", label, len(entries)-shown)
			return
		}
		fmt.Fprintf(out, "%s: %#x: undecided: %s\n",
			label, u.Function, text.Plain(strings.TrimPrefix(u.name+": "+u.Reason, ": ")))
	}
}
