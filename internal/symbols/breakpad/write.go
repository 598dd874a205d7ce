package breakpad

import (
	"bufio"
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// frameSizesMark is the INFO record of a file whose CFI was made from a PDB alone. Other readers ignore it.
const frameSizesMark = "CFI_FROM_FRAME_SIZES"

// unknownName starts "<unknown in app.exe>", by which dump_syms names a function that has no name, and "<unknown>".
const unknownName = "<unknown"

// Contents is all that goes into a symbol file.
type Contents struct {
	Header
	Functions []*symbol.Function // in order, and not overlapping
	Labels    []symbol.Label     // in order
	Rules     iter.Seq[rule.Run]

	FromFrameSizes bool   // as in File
	CPU            string // as Breakpad names it, or "" for x86_64
}

// Write writes a symbol file. Errors are left in w.
func Write(w *bufio.Writer, c *Contents) {
	cpu := cmp.Or(c.CPU, "x86_64")
	fmt.Fprintf(w, "MODULE windows %s %s %s\n", cpu, symbol.BreakpadID(c.DebugID), text.Plain(c.DebugFile))
	if c.CodeID != "" {
		fmt.Fprintf(w, "INFO CODE_ID %s %s\n", strings.ToUpper(c.CodeID), text.Plain(c.CodeFile))
	}
	if c.FromFrameSizes {
		fmt.Fprintf(w, "INFO %s\n", frameSizesMark)
	}
	writeSpellingMarks(w, c.Functions)
	files, origins := numbering{}, numbering{}
	for _, f := range c.Functions {
		for _, line := range f.Lines {
			if line.Line != 0 {
				files.declare(w, "FILE", line.File)
			}
		}
		for _, call := range f.Inlines {
			files.declare(w, "FILE", call.Call.File)
		}
	}
	for _, f := range c.Functions {
		for _, call := range f.Inlines {
			origins.declare(w, "INLINE_ORIGIN", spell(call.Name, call.Parameters))
		}
	}
	unnamed := unknownName + " in " + cmp.Or(c.CodeFile, c.DebugFile) + ">"
	for _, f := range c.Functions {
		writeFunction(w, f, cmp.Or(spell(f.Name, f.Parameters), unnamed), files, origins)
	}
	for _, label := range c.Labels {
		fmt.Fprintf(w, "PUBLIC %s%x 0 %s\n", foldedMark(label.Folded), label.RVA, recordName(label.Name))
	}
	for run := range c.Rules {
		writeCFI(w, run)
	}
}

type numbering map[string]int

func (n numbering) declare(w *bufio.Writer, keyword, name string) {
	if _, ok := n[name]; !ok {
		n[name] = len(n)
		fmt.Fprintf(w, "%s %d %s\n", keyword, n[name], recordName(name))
	}
}

// recordName keeps a name on its line, and never empty, which Breakpad would refuse.
func recordName(name string) string {
	return cmp.Or(text.Plain(strings.TrimSpace(name)), unknownName+">")
}

// foldedMark returns the field that says that multiple functions have the address.
func foldedMark(folded bool) string {
	if folded {
		return "m "
	}
	return ""
}

func writeFunction(w *bufio.Writer, f *symbol.Function, name string, files, origins numbering) {
	fmt.Fprintf(w, "FUNC %s%x %x 0 %s\n", foldedMark(f.Folded), f.Begin, f.End-f.Begin, recordName(name))
	for _, call := range f.Inlines {
		origin := origins[spell(call.Name, call.Parameters)]
		fmt.Fprintf(w, "INLINE %d %d %d %d", call.Depth, call.Call.Line, files[call.Call.File], origin)
		for _, r := range call.Ranges {
			fmt.Fprintf(w, " %x %x", r.Begin, r.End-r.Begin)
		}
		w.WriteByte('\n')
	}
	for _, line := range f.Lines {
		if line.Line != 0 {
			fmt.Fprintf(w, "%x %x %d %d\n", line.Begin, line.End-line.Begin, line.Line, files[line.File])
		}
	}
}
