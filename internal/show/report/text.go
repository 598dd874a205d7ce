package report

import (
	"bufio"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// Text writes reports for people.
type Text struct {
	Out       *bufio.Writer
	Colors    show.Palette
	Registers bool // of every frame; the report must have been made with them
	AllFrames bool // fold no unsupported guesses, recursions or equal stacks
	Modules   bool // a table of them

	topRegisters bool // of the frame that crashed
}

// Write writes a report. A brief one has only the thread that crashed or asked for the dump, or else the first.
func (t Text) Write(r *crash.Report, brief bool) {
	t.summary(r)
	leading, note := leadingThread(r)
	if leading >= 0 {
		first := t
		first.topRegisters = r.Crash != nil
		first.thread(r, leading, note)
	}
	switch {
	case !brief:
		t.otherThreads(r, leading)
	case leading < 0 && len(r.Threads) > 0:
		t.thread(r, 0, "")
	}
	if t.Modules {
		t.modules("Modules", r.Modules)
		t.modules("Unloaded modules", r.Unloaded)
	}
}

func (t Text) summary(r *crash.Report) {
	field := func(name, value string) {
		if value != "" {
			fmt.Fprintf(t.Out, "%-13s%s\n", name+":", value)
		}
	}
	switch c := r.Crash; {
	case r.ExceptionLost:
		field("Crash", t.Colors.Red("unknown")+"; the dump is damaged, and its exception is cut off")
	case c == nil:
		field("Crash", "none; the dump has no exception")
	default:
		field("Crash", fmt.Sprintf("%s at %#x", t.Colors.Red(c.Reason), c.Address))
		if c.Diagnosis != nil {
			field("Diagnosis", t.Colors.Bold(text.Plain(c.Diagnosis.Text)))
		}
		field("Thrown type", text.Plain(c.ThrownType))
		field("Instruction", c.Instruction)
	}
	field("Assertion", text.Plain(r.Assertion))
	var process []string
	if len(r.Modules) > 0 {
		process = append(process, text.Plain(r.Modules[0].Name))
	}
	if r.Process.ID != 0 {
		process = append(process, fmt.Sprint("pid ", r.Process.ID))
	}
	if r.Process.WOW64 {
		process = append(process, "32-bit (WOW64)")
	}
	s := &r.System
	field("Process", strings.Join(append(process, fmt.Sprintf("Windows %d.%d.%d", s.Major, s.Minor, s.Build)), ", "))
	if !r.Time.IsZero() {
		field("Time", r.Time.UTC().Format(time.DateTime+" UTC"))
	}
	for _, key := range slices.Sorted(maps.Keys(r.Annotations)) {
		field("Annotation", text.Plain(key+" = "+r.Annotations[key]))
	}
}

var stopTexts = map[unwind.Stop]string{
	unwind.NotStopped:     "no stack: the dump has no useful context for this thread",
	unwind.StopMemory:     "the rest of the stack is not in the dump",
	unwind.StopNoCaller:   "no caller was found",
	unwind.StopNoProgress: "the next frame would lie below this one, or repeat an earlier one",
	unwind.StopCorrupt:    "the stack is corrupt: a return address is overwritten, and no caller was found beyond it",
	unwind.StopFrameLimit: "stopped at the limit on frames, or on the stack that guessing may read",
}

func (t Text) thread(r *crash.Report, index int, note string) {
	thread := &r.Threads[index]
	title := fmt.Sprintf("Thread %d, id %d%s", index, thread.ID, quotedName(thread))
	t.Out.WriteString("\n" + t.Colors.Bold(title+note) + "\n")
	t.stack(thread.Frames, 0, 0)
	if reason, ok := stopTexts[thread.Stop]; ok {
		t.note(reason)
	}
}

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
	how := t.Colors.Dim(sureTexts[f.Method])
	if f.Unsupported {
		how = t.Colors.Yellow("[guess: " + methodTexts[f.Method] + ", unsupported]")
	} else if f.Guess {
		how = t.Colors.Yellow("[guess: " + methodTexts[f.Method] + "]")
	}
	switch {
	case f.Symbol != nil:
		module := text.Plain(f.Module.Name)
		for i, inline := range f.Symbol.Inlines {
			t.location(number, module, &inline, "", t.Colors.Dim("[inlined]"))
			if i < len(f.InlineSource) {
				t.source(f.InlineSource[i])
			}
			t.variables(f.InlineVariables(i))
		}
		if f.Unloaded != nil {
			how += " " + t.Colors.Yellow("[unloaded]")
		}
		if f.Symbol.Folded {
			how += " " + t.Colors.Yellow(foldedNote(f.Symbol.FoldedWith))
		}
		t.location(number, module, &f.Symbol.Location, "+0x"+strconv.FormatUint(uint64(f.Symbol.Offset), 16), how)
	case f.Module != nil && f.Unloaded == nil:
		t.number(number)
		t.write(text.Plain(f.Module.Name), "+0x")
		t.Out.Write(strconv.AppendUint(t.Out.AvailableBuffer(), f.Instruction()-f.Module.Base, 16))
		t.write("  ", how, "\n")
	case f.Unloaded != nil:
		fmt.Fprintf(t.Out, "%3d  %#x (unloaded %s+%#x)  %s\n",
			number, f.Instruction(), text.Plain(f.Unloaded.Name), f.Instruction()-f.Unloaded.Base, how)
	default:
		fmt.Fprintf(t.Out, "%3d  %#x  %s\n", number, f.Instruction(), how)
	}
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

// location writes most lines of a large report, and so does without fmt.
func (t Text) location(number int, module string, l *crash.Location, offset, how string) {
	t.number(number)
	t.write(module, "!", t.Colors.Bold(text.Plain(l.Function)), offset, "  ")
	if l.File != "" {
		t.write(text.Plain(l.File[strings.LastIndexAny(l.File, `\/`)+1:]), ":")
		t.Out.Write(strconv.AppendUint(t.Out.AvailableBuffer(), uint64(l.Line), 10))
		t.write("  ")
	}
	t.write(how, "\n")
}

// number starts the line of a frame.
func (t Text) number(number int) {
	digits := strconv.Itoa(number)
	t.write("   "[min(len(digits), 3):], digits, "  ")
}

func (t Text) write(parts ...string) {
	for _, part := range parts {
		t.Out.WriteString(part)
	}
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
