package page

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/show/report"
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
	spans := l.divide(frames)
	if l.spent >= maxLaidOut {
		return stack{Plain: plainStack(frames, spans, end)}
	}
	s := stack{End: end, Deep: len(frames) > 100}
	for _, span := range spans {
		s.Runs = append(s.Runs, l.run(frames, span))
	}
	return s
}

func (l *layout) run(frames []crash.Frame, s span) run {
	first := &frames[s.start]
	r := run{Fold: s.fold, Guess: first.Guess, Damaged: first.Damaged}
	if s.fold != "" && l.spent+s.end-s.start > maxLaidOut {
		r.Plain = plainStack(frames, []span{s}, "")
		return r
	}
	for i := s.start; i < s.end; i++ {
		r.Rows = append(r.Rows, l.rows(i, &frames[i])...)
	}
	if s.unlisted > 0 {
		r.Plain = unlistedText(s)
	}
	return r
}

// divide splits a stack into single frames and folds.
func (l *layout) divide(frames []crash.Frame) []span {
	type place struct {
		rip            uint64
		guess, damaged bool
	}
	cycle, recurses := show.FindCycle(frames, func(f *crash.Frame) place { return place{f.RIP, f.Guess, f.Damaged} })
	secondTurn := cycle.Start + cycle.Length
	var spans []span
	for i := 0; i < len(frames); {
		s := span{start: i, end: i + 1}
		unsupported := countUnsupported(frames[i:])
		switch {
		case recurses && i == secondTurn:
			s.end = min(cycle.End(), i+maxRepeated)
			s.unlisted = cycle.End() - s.end
			s.fold = fmt.Sprintf("Recursion: frames %d to %d repeat the %s above %s more times",
				i, cycle.End()-1, count(cycle.Length, "frame"), number(cycle.Repeats-1))
		case len(spans) >= maxRuns && i > secondTurn:
			s.end = len(frames)
			s.fold = count(s.end-i, "more frame")
		case len(spans) >= maxRuns && i < cycle.Start:
			s.end = cycle.Start
			s.fold = count(s.end-i, "more frame")
		case unsupported > 1 && !l.options.AllFrames:
			s.end = i + unsupported
			s.fold = fmt.Sprintf("Frames %d to %d are guesses that nothing supports", i, s.end-1)
		}
		spans = append(spans, s)
		i = s.end + s.unlisted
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

// plainStack writes frames as the text report does.
func plainStack(frames []crash.Frame, spans []span, end string) string {
	var lines strings.Builder
	out := bufio.NewWriterSize(&lines, 256)
	for _, s := range spans {
		for i := s.start; i < s.end; i++ {
			report.Text{Out: out, Registers: frames[i].Registers != nil}.Frame(i, &frames[i])
		}
		if s.unlisted > 0 {
			fmt.Fprintf(out, "     %s\n", unlistedText(s))
		}
	}
	if end != "" {
		fmt.Fprintf(out, "     %s\n", end)
	}
	_ = out.Flush() // into memory
	return lines.String()
}

func unlistedText(s span) string {
	return "and " + count(s.unlisted, "more frame") + " of the recursion"
}
