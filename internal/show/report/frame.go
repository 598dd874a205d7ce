package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file writes one frame. That is most of a large report, so the usual lines are built without fmt.

var methodTexts = map[unwind.Method]string{
	unwind.ByContext: "context", unwind.ByTable: "unwind table", unwind.ByLeaf: "leaf", unwind.ByCode: "code analysis",
	unwind.BySymbols: "Breakpad CFI", unwind.ByFramePointer: "frame pointer", unwind.ByScan: "scan",
	unwind.ByFrameSize: "PDB frame size", unwind.ByException: "exception context",
}

// sureTexts has methodTexts in brackets, ready for most lines of a large report.
var sureTexts = func() (texts [1 << 8]string) {
	for method, words := range methodTexts {
		texts[method] = "[" + words + "]"
	}
	return texts
}()

func (t Text) damage(f *crash.Frame) {
	if f.Damaged {
		t.Out.WriteString("     " + t.Colors.Yellow("(a return address is overwritten here; frames may be missing)") + "\n")
	}
}

// Frame writes one frame, with the calls that are inlined in it.
func (t Text) Frame(number int, f *crash.Frame) {
	t.damage(f)
	if f.TailCalled != "" {
		t.note(text.Plain(f.TailCalled) + " was called here, and left by a tail call")
	}
	if f.Symbol != nil {
		t.inlines(number, f)
	}
	line := t.appendPlace(t.startLine(number), f)
	t.endLine(line, t.howFound(f))
	t.source(f.Source)
	if f.SourceDiffers {
		t.Out.WriteString("       " + t.Colors.Yellow("(this source is not what was built; lines may have moved)") + "\n")
	}
	t.variables(f.Variables())
	for i := range f.Scopes {
		fmt.Fprintf(t.Out, "       %s\n", show.Scope(&f.Scopes[i], show.AsRVA))
	}
	if f.Registers != nil && (t.Registers || (t.topRegisters && number == 0)) {
		t.writeRegisters(f.Registers)
	}
}

func (t Text) inlines(number int, f *crash.Frame) {
	for i := range f.Symbol.Inlines {
		inline := &f.Symbol.Inlines[i]
		line := t.appendFunction(t.startLine(number), f.Module, inline)
		t.endLine(appendPosition(line, inline), t.Colors.Dim("[inlined]"))
		if i < len(f.InlineSource) {
			t.source(f.InlineSource[i])
		}
		t.variables(f.InlineVariables(i))
	}
}

func (t Text) howFound(f *crash.Frame) string {
	how := t.Colors.Dim(sureTexts[f.Method])
	if f.Unsupported {
		how = t.Colors.Yellow("[guess: " + methodTexts[f.Method] + ", unsupported]")
	} else if f.Guess {
		how = t.Colors.Yellow("[guess: " + methodTexts[f.Method] + "]")
	}
	if f.Symbol != nil && f.Unloaded != nil {
		how += " " + t.Colors.Yellow("[unloaded]")
	}
	if f.Symbol != nil && f.Symbol.Folded {
		how += " " + t.Colors.Yellow(foldedNote(f.Symbol.FoldedWith))
	}
	return how
}

// startLine returns a line with a frame's number. It lies in the writer's own buffer, so write nothing until endLine.
func (t Text) startLine(number int) []byte {
	digits := strconv.Itoa(number)
	line := append(t.Out.AvailableBuffer(), "   "[min(len(digits), 3):]...)
	line = append(line, digits...)
	return append(line, "  "...)
}

func (t Text) endLine(line []byte, how string) {
	line = append(line, "  "...)
	line = append(line, how...)
	t.Out.Write(append(line, '\n'))
}

// appendPlace adds the best that is known of where a frame is.
func (t Text) appendPlace(line []byte, f *crash.Frame) []byte {
	switch address := f.Instruction(); {
	case f.Symbol != nil:
		line = t.appendFunction(line, f.Module, &f.Symbol.Location)
		return appendPosition(appendOffset(line, uint64(f.Symbol.Offset)), &f.Symbol.Location)
	case f.Unloaded != nil:
		return fmt.Appendf(line, "%#x (unloaded %s+%#x)", address, text.Plain(f.Unloaded.Name), address-f.Unloaded.Base)
	case f.Module != nil:
		return appendOffset(append(line, text.Plain(f.Module.Name)...), address-f.Module.Base)
	default:
		return fmt.Appendf(line, "%#x", address)
	}
}

func (t Text) appendFunction(line []byte, m *crash.Module, l *crash.Location) []byte {
	line = append(line, text.Plain(m.Name)...)
	line = append(line, '!')
	return append(line, t.Colors.Bold(text.Plain(l.Function))...)
}

func appendOffset(line []byte, offset uint64) []byte {
	return strconv.AppendUint(append(line, "+0x"...), offset, 16)
}

func appendPosition(line []byte, l *crash.Location) []byte {
	if l.File == "" {
		return line
	}
	line = append(line, "  "...)
	line = append(line, text.Plain(l.File[strings.LastIndexAny(l.File, `\/`)+1:])...)
	return strconv.AppendUint(append(line, ':'), uint64(l.Line), 10)
}

func (t Text) writeRegisters(c *unwind.Context) {
	general, vectors := []string{fmt.Sprintf("rip=%016x", c.RIP)}, []string(nil)
	for reg := range xdata.XMM15 + 1 {
		if c.Known(reg) && reg < xdata.XMM0 {
			general = append(general, fmt.Sprintf("%3s=%016x", reg, c.GPR[reg]))
		} else if c.Known(reg) && reg.Nonvolatile() && t.Registers {
			vectors = append(vectors, fmt.Sprintf("%5s=%016x%016x", reg, c.XMM[reg-xdata.XMM0][1], c.XMM[reg-xdata.XMM0][0]))
		}
	}
	for _, row := range slices.AppendSeq(slices.Collect(slices.Chunk(general, 4)), slices.Chunk(vectors, 2)) {
		fmt.Fprintf(t.Out, "       %s\n", t.Colors.Dim(strings.Join(row, "  ")))
	}
}
