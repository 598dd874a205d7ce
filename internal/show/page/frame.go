package page

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/show/report"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// A row is a frame, or a call that is inlined in one.
type row struct {
	Number                   int
	Module, Function, Offset string
	Place, Path              string // in the source
	How                      string
	Before                   string // a note on what is missing above the row
	Remarks                  []string
	Guess, Open              bool
	Inside                   *inside // nil if nothing unfolds
}

type inside struct {
	Source         []crash.SourceLine
	SourceDiffers  bool
	Variables      []crash.Variable
	PlainVariables string // in their place, on a page that is full
	Scopes         []string
	Registers      facts
}

// Arguments returns the variables that are parameters.
func (in *inside) Arguments() []crash.Variable {
	return slices.DeleteFunc(slices.Clone(in.Variables), func(v crash.Variable) bool { return !v.Parameter })
}

// Locals returns the other variables.
func (in *inside) Locals() []crash.Variable {
	return slices.DeleteFunc(slices.Clone(in.Variables), func(v crash.Variable) bool { return v.Parameter })
}

func (l *layout) rows(number int, f *crash.Frame) []row {
	var rows []row
	own := row{Number: number, Guess: f.Guess, How: how(f), Remarks: remarks(f)}
	own.Module, own.Offset = moduleAndOffset(f)
	if f.Symbol != nil {
		for i, inline := range f.Symbol.Inlines {
			r := row{Number: number, Guess: f.Guess, How: "inlined", Module: own.Module}
			if f.Guess {
				r.How = "guess: inlined"
			}
			r.locate(inline)
			details := inside{Variables: f.InlineVariables(i)}
			if i < len(f.InlineSource) {
				details.Source, details.SourceDiffers = f.InlineSource[i], f.SourceDiffers
			}
			r.Inside = l.inside(details)
			rows = append(rows, r)
		}
		own.locate(f.Symbol.Location)
		own.Offset = fmt.Sprintf("+%#x", f.Symbol.Offset)
	}
	details := inside{
		Source: f.Source, SourceDiffers: f.SourceDiffers,
		Variables: f.Variables(), Registers: registers(f.Registers, l.options.Registers),
	}
	for i := range f.Scopes {
		details.Scopes = append(details.Scopes, show.Scope(&f.Scopes[i], show.AsRVA))
	}
	own.Inside = l.inside(details)
	rows = append(rows, own)
	if f.TailCalled != "" {
		rows[0].Before = f.TailCalled + " was called here, and left no frame: it ended in a tail call"
	}
	l.spent += len(rows)
	return rows
}

func (r *row) locate(l crash.Location) {
	r.Function, r.Path = l.Function, l.File
	if l.File != "" {
		r.Place = fmt.Sprintf("%s:%d", baseName(l.File), l.Line)
	}
}

func (l *layout) inside(in inside) *inside {
	in.Variables = report.MarkShadowed(in.Variables)
	size := len(in.Source) + countVariables(in.Variables) + len(in.Scopes) + len(in.Registers)
	if size == 0 {
		return nil
	}
	if l.spent+size > maxLaidOut {
		var lines strings.Builder
		writeVariables(&lines, in.Variables, "")
		in.Variables, in.PlainVariables = nil, lines.String()
	}
	l.spent += size
	return &in
}

func countVariables(variables []crash.Variable) int {
	n := len(variables)
	for i := range variables {
		n += countVariables(variables[i].Members)
	}
	return n
}

// valueText adds to a pointer the text that it points to. The value of a string has its text already.
func valueText(v crash.Variable) string {
	if v.HasText && !strings.HasPrefix(v.Value, `"`) {
		return v.Value + " " + strconv.Quote(v.Text)
	}
	return v.Value
}

func writeVariables(lines *strings.Builder, variables []crash.Variable, indent string) {
	for _, v := range variables {
		value := valueText(v)
		if v.Unavailable != "" {
			value = "unavailable: " + v.Unavailable
		}
		if v.Truncated {
			value += " (cut short)"
		}
		fmt.Fprintf(lines, "%s%s\n", indent, text.Plain(v.Name+": "+v.Type+" = "+value))
		writeVariables(lines, v.Members, indent+"  ")
	}
}

func moduleAndOffset(f *crash.Frame) (module, offset string) {
	m := cmp.Or(f.Module, f.Unloaded)
	if m == nil {
		return fmt.Sprintf("%#x", f.Instruction()), ""
	}
	return m.Name, fmt.Sprintf("+%#x", f.Instruction()-m.Base)
}

// frameName names a frame in a line that sums up its stack.
func frameName(f *crash.Frame) string {
	name, rest := moduleAndOffset(f)
	if f.Symbol != nil {
		rest = "!" + f.Symbol.Function
	}
	if f.Guess {
		rest += " (guess)"
	}
	return name + rest
}

func how(f *crash.Frame) string {
	switch {
	case f.Unsupported:
		return "guess: " + report.MethodText(f.Method) + ", unsupported"
	case f.Guess:
		return "guess: " + report.MethodText(f.Method)
	}
	return report.MethodText(f.Method)
}

func remarks(f *crash.Frame) []string {
	var remarks []string
	if f.Unloaded != nil {
		remarks = append(remarks, "the module has been unloaded")
	}
	if f.Symbol != nil && f.Symbol.Folded {
		others := cmp.Or(strings.Join(f.Symbol.FoldedWith, ", "), "other functions")
		remarks = append(remarks, "folded by the linker with "+others)
	}
	return remarks
}

func registers(c *unwind.Context, vectors bool) facts {
	if c == nil {
		return nil
	}
	var known facts
	known.add("rip", fmt.Sprintf("%016x", c.RIP))
	for reg := range xdata.XMM15 + 1 {
		if c.Known(reg) && reg < xdata.XMM0 {
			known.add(reg.String(), fmt.Sprintf("%016x", c.GPR[reg]))
		} else if c.Known(reg) && reg.Nonvolatile() && vectors {
			known.add(reg.String(), fmt.Sprintf("%016x%016x", c.XMM[reg-xdata.XMM0][1], c.XMM[reg-xdata.XMM0][0]))
		}
	}
	return known
}
