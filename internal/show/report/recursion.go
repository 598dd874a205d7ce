package report

import (
	"fmt"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
)

const (
	fewestFolded = 8 // frames; fewer are easier to read than a line about them
	// maxFoldDepth limits how often the search is repeated on each side of a recursion.
	maxFoldDepth = 8
)

// Stack writes the frames of a thread, with their folds.
func (t Text) Stack(frames []crash.Frame) { t.stack(frames, 0, 0) }

// stack writes the frames from begin on. Of a recursion it writes the first turn, and a line for the others.
func (t Text) stack(frames []crash.Frame, begin, depth int) {
	if t.AllFrames || depth == maxFoldDepth || !mayRepeat(frames[begin:]) {
		t.frames(frames, begin)
		return
	}
	cycle, found := show.FindCycle(frames[begin:], func(f *crash.Frame) unwind.Address { return f.Address })
	start, end := begin+cycle.Start, begin+cycle.End()
	second := start + cycle.Length
	if !found || end-second < fewestFolded || len(unsupportedRun(frames[start:end])) == end-start {
		t.frames(frames, begin)
		return
	}
	t.stack(frames[:start], begin, depth+1)
	t.frames(frames[:second], start)
	turn := fmt.Sprintf("frames %d to %d", start, second-1)
	if cycle.Length == 1 {
		turn = fmt.Sprint("frame ", start)
	}
	t.note(fmt.Sprintf("frames %d to %d repeat %s another %d times; --all-frames shows them",
		second, end-1, turn, cycle.Repeats-1))
	t.stack(frames, end, depth+1)
}

// mayRepeat spares most stacks the search. It reports whether enough addresses may be those of earlier frames.
func mayRepeat(frames []crash.Frame) bool {
	var seen [1 << 8]bool // by the low byte
	repeats := 0
	for i := 0; i < len(frames) && repeats < fewestFolded; i++ {
		low := uint8(frames[i].RIP)
		if seen[low] {
			repeats++
		}
		seen[low] = true
	}
	return repeats == fewestFolded
}

// note writes a line that stands between frames.
func (t Text) note(line string) { t.Out.WriteString("     " + t.Colors.Dim("("+line+")") + "\n") }
