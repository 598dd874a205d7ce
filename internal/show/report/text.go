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
	title := "Thread " + strconv.Itoa(index) + ", id " + strconv.FormatUint(uint64(thread.ID), 10) + quotedName(thread)
	t.Out.WriteString("\n" + t.Colors.Bold(title+note) + "\n")
	t.stack(thread.Frames, 0, 0)
	if reason, ok := stopTexts[thread.Stop]; ok {
		t.note(reason)
	}
}
