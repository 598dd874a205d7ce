package page

import (
	"bufio"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/show/report"
	"github.com/unwind64/unwind64/unwind"
)

const (
	// maxLaidOut bounds the frames and variables of a page that get markup. Later stacks are plain text.
	maxLaidOut = 3000
	// maxRuns bounds what one stack shows at once. The rest of it is folded.
	maxRuns = 200
	// maxRepeated bounds the frames that are listed of a recursion's later turns.
	maxRepeated = 100
)

// A stack has Runs and End, or else Plain.
type stack struct {
	Runs  []run
	End   string
	Deep  bool // its frames' numbers need a wider column
	Plain string
}

// A run is one frame, or several that are folded under a line of text. It has Rows, or else Plain.
type run struct {
	Fold           string
	Guess, Damaged bool
	Rows           []row
	Plain          string
}

// A span is the frames of one run.
type span struct {
	start, end int
	fold       string
	unlisted   int // frames after end that the fold stands for too
}

// A layout turns the stacks of one page into views.
type layout struct {
	spent   int // of maxLaidOut
	options Options
}

// stack lays out frames. End says why there are no more.
func (l *layout) stack(frames []crash.Frame, end string) stack {
	if l.spent >= maxLaidOut {
		return stack{Plain: l.plain(func(t report.Text) { t.Stack(frames) }) + end}
	}
	s := stack{End: end, Deep: len(frames) > 100}
	for _, span := range l.divide(frames, 0, 0) {
		s.Runs = append(s.Runs, l.run(frames, span))
	}
	return s
}

func (l *layout) run(frames []crash.Frame, s span) run {
	first := &frames[s.start]
	r := run{Fold: s.fold, Guess: first.Guess, Damaged: first.Damaged}
	if s.fold != "" && l.spent+s.end-s.start > maxLaidOut {
		r.Plain = l.plain(func(t report.Text) {
			for i := s.start; i < s.end; i++ {
				t.Frame(i, &frames[i])
			}
		})
	} else {
		for i := s.start; i < s.end; i++ {
			r.Rows = append(r.Rows, l.rows(i, &frames[i])...)
		}
	}
	if s.unlisted > 0 {
		r.Plain += "and " + count(s.unlisted, "more frame") + " of the recursion"
	}
	return r
}

// divide splits the frames from begin on into single frames and folds. Depth counts the recursions around them.
func (l *layout) divide(frames []crash.Frame, begin, depth int) []span {
	const fewestFolded, maxDepth = 8, 3
	if l.options.AllFrames || depth == maxDepth {
		return l.divideFlat(frames, begin)
	}
	cycle, found := show.FindCycle(frames[begin:], func(f *crash.Frame) unwind.Address { return f.Address })
	start, end := begin+cycle.Start, begin+cycle.End()
	second := start + cycle.Length
	if !found || end-second < fewestFolded || countUnsupported(frames[start:end]) == end-start {
		return l.divideFlat(frames, begin)
	}
	turns := span{start: second, end: min(end, second+maxRepeated)}
	turns.unlisted = end - turns.end
	turns.fold = fmt.Sprintf("Recursion: frames %d to %d repeat the %s above %s more times",
		second, end-1, count(cycle.Length, "frame"), number(cycle.Repeats-1))
	return slices.Concat(l.divide(frames[:start], begin, depth+1), l.divideFlat(frames[:second], start),
		[]span{turns}, l.divide(frames, end, depth+1))
}

// divideFlat is divide for frames with no recursion to fold.
func (l *layout) divideFlat(frames []crash.Frame, begin int) []span {
	var spans []span
	for i := begin; i < len(frames); {
		s := span{start: i, end: i + 1}
		if len(spans) == maxRuns {
			s.end, s.fold = len(frames), count(len(frames)-i, "more frame")
		} else if !l.options.AllFrames && countUnsupported(frames[i:]) > 1 {
			s.end = i + countUnsupported(frames[i:])
			s.fold = fmt.Sprintf("Frames %d to %d are guesses that nothing supports", i, s.end-1)
		}
		spans, i = append(spans, s), s.end
	}
	return spans
}

// countUnsupported counts the unsupported guesses that a stack starts with. Damage starts a new run.
func countUnsupported(frames []crash.Frame) int {
	for i := range frames {
		if !frames[i].Unsupported || (i > 0 && frames[i].Damaged) {
			return i
		}
	}
	return len(frames)
}

// plain returns what the text report writes.
func (l *layout) plain(write func(report.Text)) string {
	var lines strings.Builder
	out := bufio.NewWriterSize(&lines, 256)
	write(report.Text{Out: out, Registers: l.options.Registers, AllFrames: l.options.AllFrames})
	_ = out.Flush() // into memory
	return lines.String()
}
