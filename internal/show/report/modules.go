package report

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
)

// modules writes a table, with the state of each module's files.
func (t Text) modules(title string, modules []crash.Module) {
	const maxName = 255 // the longest file name; each row is as wide as the widest
	if len(modules) == 0 {
		return
	}
	t.Out.WriteString("\n" + t.Colors.Bold(title) + "\n")
	table := tabwriter.NewWriter(t.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  Base\tSize\tName\tVersion\tImage\tSymbols\tDebug id")
	for i := range modules {
		m := &modules[i]
		symbols := statusText(m.Symbols.Status)
		if m.Damaged {
			symbols += ", damaged"
		}
		fmt.Fprintf(table, "  %#x\t%#x\t%.*s\t%s\t%s\t%s\t%s\n", m.Base, m.Size, maxName, text.Plain(m.Name),
			cmp.Or(m.Version, "-"), statusText(m.Image.Status), symbols, cmp.Or(m.DebugID, "-"))
	}
	_ = table.Flush() // t.Out keeps the error
}

func statusText(s crash.Status) string { return strings.ReplaceAll(string(s), "_", " ") }
