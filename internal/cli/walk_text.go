package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// reportText writes a report for people.
type reportText struct {
	out       *bufio.Writer
	colors    palette
	r         *crash.Report
	registers bool
}

func (t reportText) write(brief bool) {
	t.summary()
	crashed := -1
	if t.r.Crash != nil {
		crashed = t.r.Crash.Thread
		t.thread(crashed, " (crashed)")
	}
	for i := range t.r.Threads {
		if i != crashed && (!brief || crashed < 0 && i == 0) {
			t.thread(i, "")
		}
	}
}

func (t reportText) summary() {
	field := func(name, value string) {
		if value != "" {
			fmt.Fprintf(t.out, "%-13s%s\n", name+":", value)
		}
	}
	if c := t.r.Crash; c == nil {
		field("Crash", "none; the dump has no exception")
	} else {
		field("Crash", fmt.Sprintf("%s at %#x", t.colors.red(c.Reason), c.Address))
		field("Thrown type", text.Plain(c.ThrownType))
		field("Instruction", c.Instruction)
	}
	field("Assertion", text.Plain(t.r.Assertion))
	var process []string
	if len(t.r.Modules) > 0 {
		process = append(process, text.Plain(t.r.Modules[0].Name))
	}
	if t.r.Process.ID != 0 {
		process = append(process, fmt.Sprint("pid ", t.r.Process.ID))
	}
	s := &t.r.System
	field("Process", strings.Join(append(process, fmt.Sprintf("Windows %d.%d.%d", s.Major, s.Minor, s.Build)), ", "))
}

var stopTexts = map[unwind.Stop]string{
	unwind.NotStopped:     "no stack: the dump has no useful context for this thread",
	unwind.StopMemory:     "the rest of the stack is not in the dump",
	unwind.StopNoCaller:   "no caller was found",
	unwind.StopNoProgress: "the stack is corrupt: the caller's frame would not lie above this one",
	unwind.StopFrameLimit: "stopped at the limit on frames",
}

func (t reportText) thread(index int, note string) {
	thread := &t.r.Threads[index]
	title := fmt.Sprintf("Thread %d, id %d", index, thread.ID)
	if thread.Name != "" {
		title += ` "` + text.Plain(thread.Name) + `"`
	}
	t.out.WriteString("\n" + t.colors.bold(title+note) + "\n")
	for i := range thread.Frames {
		t.frame(i, &thread.Frames[i])
	}
	if content, ok := stopTexts[thread.Stop]; ok {
		t.out.WriteString("     " + t.colors.dim("("+content+")") + "\n")
	}
}

var methodTexts = map[unwind.Method]string{
	unwind.ByContext: "context", unwind.ByTable: "unwind table", unwind.ByLeaf: "leaf", unwind.ByCode: "code analysis",
	unwind.BySymbols: "Breakpad CFI", unwind.ByFramePointer: "frame pointer", unwind.ByScan: "scan",
}

func (t reportText) frame(number int, f *crash.Frame) {
	how := t.colors.dim("[" + methodTexts[f.Method] + "]")
	if f.Guess {
		how = t.colors.yellow("[guess: " + methodTexts[f.Method] + "]")
	}
	switch {
	case f.Symbol != nil:
		module := text.Plain(f.Module.Name)
		for _, inline := range f.Symbol.Inlines {
			t.line(number, module, &inline, "", t.colors.dim("[inlined]"))
		}
		t.line(number, module, &f.Symbol.Location, "+0x"+strconv.FormatUint(uint64(f.Symbol.Offset), 16), how)
	case f.Module != nil:
		fmt.Fprintf(t.out, "%3d  %s+%#x  %s\n", number, text.Plain(f.Module.Name), f.Instruction()-f.Module.Base, how)
	case f.Unloaded != nil:
		fmt.Fprintf(t.out, "%3d  %#x (unloaded %s+%#x)  %s\n", number, f.Instruction(), text.Plain(f.Unloaded.Name), f.Instruction()-f.Unloaded.Base, how)
	default:
		fmt.Fprintf(t.out, "%3d  %#x  %s\n", number, f.Instruction(), how)
	}
	for i := range f.Scopes {
		fmt.Fprintf(t.out, "       %s\n", show.Scope(&f.Scopes[i], func(rva uint32) uint32 { return rva }))
	}
	if t.registers {
		t.writeRegisters(f.Registers)
	}
}

func (t reportText) line(number int, module string, l *crash.Location, offset, how string) {
	fmt.Fprintf(t.out, "%3d  %s!%s%s  ", number, module, t.colors.bold(text.Plain(l.Function)), offset)
	if l.File != "" {
		fmt.Fprintf(t.out, "%s:%d  ", text.Plain(l.File[strings.LastIndexAny(l.File, `\/`)+1:]), l.Line)
	}
	t.out.WriteString(how)
	t.out.WriteByte('\n')
}

func (t reportText) writeRegisters(c *unwind.Context) {
	general, vectors := []string{fmt.Sprintf("rip=%016x", c.RIP)}, []string(nil)
	for reg := range xdata.XMM15 + 1 {
		if c.Known(reg) && reg < xdata.XMM0 {
			general = append(general, fmt.Sprintf("%3s=%016x", reg, c.GPR[reg]))
		} else if c.Known(reg) && reg.Nonvolatile() {
			vectors = append(vectors, fmt.Sprintf("%5s=%016x%016x", reg, c.XMM[reg-xdata.XMM0][1], c.XMM[reg-xdata.XMM0][0]))
		}
	}
	for _, row := range slices.AppendSeq(slices.Collect(slices.Chunk(general, 4)), slices.Chunk(vectors, 2)) {
		fmt.Fprintf(t.out, "       %s\n", t.colors.dim(strings.Join(row, "  ")))
	}
}

// reportGaps says what a report had to do without, and where that was looked for.
func (c *console) reportGaps(r *crash.Report, verbose bool) {
	for _, warning := range r.Warnings {
		c.warnf("%s: %s", r.Path, warning)
	}
	var missing, places []string
	for i := range r.Modules {
		m := &r.Modules[i]
		c.reportMisses(m.Name, "image "+m.CodeID, &m.Image, verbose)
		c.reportMisses(m.Name, strings.TrimSpace("symbols "+m.DebugID), &m.Symbols, verbose)
		if !lacksCode(m) {
			continue
		}
		missing = append(missing, m.Name)
		for _, miss := range m.Image.Misses {
			// A server is named once, and not with each file's path.
			place := miss.Place
			if u, err := url.Parse(place); err == nil && u.Host != "" {
				place = u.Scheme + "://" + u.Host
			}
			if !slices.Contains(places, place) {
				places = append(places, place)
			}
		}
	}
	if len(missing) > 0 {
		c.warnf("no matching image for %s; looked in %s", strings.Join(missing, ", "), cmp.Or(strings.Join(places, ", "), "the dump"))
		c.warnf("their callers are guesses; name a folder with those files, or a server with --symbols-url")
	}
}

// lacksCode reports whether a walk needed a module, and had neither its image nor a symbol file to unwind it by.
func lacksCode(m *crash.Module) bool {
	return (m.Image.Status == crash.Missing || m.Image.Status == crash.Mismatched) && !hasExtension(m.Symbols.Path, ".sym")
}

func (c *console) reportMisses(module, what string, s *crash.Search, verbose bool) {
	for _, miss := range s.Misses {
		if verbose || miss.Cause != "" && s.Status != crash.Found && s.Status != crash.InDump {
			c.warnf("%s: looking for its %s: %s: %s", module, what, miss.Place, cmp.Or(miss.Cause, "not there"))
		}
	}
	if verbose && s.Path != "" {
		c.warnf("%s: using %s", module, s.Path)
	}
}
