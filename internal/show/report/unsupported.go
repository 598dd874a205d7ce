package report

import (
	"cmp"
	"fmt"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
)

// frames writes those from begin on. Unless all are wanted, a run of guesses that nothing supports takes one line.
func (t Text) frames(frames []crash.Frame, begin int) {
	for i := begin; i < len(frames); {
		run := unsupportedRun(frames[i:])
		if t.AllFrames || len(run) < 2 {
			t.Frame(i, &frames[i])
			i++
			continue
		}
		t.damage(&run[0])
		t.note(fmt.Sprintf("frames %d to %d are unsupported guesses in %s; --all-frames shows them",
			i, i+len(run)-1, text.Plain(modulesOf(run))))
		i += len(run)
	}
}

// unsupportedRun returns the unsupported frames that a stack starts with. Damage starts a new run.
func unsupportedRun(frames []crash.Frame) []crash.Frame {
	for i := range frames {
		if !frames[i].Unsupported || (i > 0 && frames[i].Damaged) {
			return frames[:i]
		}
	}
	return frames
}

func modulesOf(frames []crash.Frame) string {
	var names []string
	seen := map[string]bool{}
	for i := range frames {
		name := "no module"
		if m := cmp.Or(frames[i].Module, frames[i].Unloaded); m != nil {
			name = m.Name
		}
		if !seen[name] {
			seen[name], names = true, append(names, name)
		}
	}
	return firstFew(names)
}
