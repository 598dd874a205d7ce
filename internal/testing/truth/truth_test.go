package truth

import (
	"fmt"
	"testing"

	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// difference says how a caller that a walk found differs from the true one, or returns "".
func difference(got *unwind.Frame, want *unwind.Context) string {
	switch {
	case got.RIP != want.RIP:
		return fmt.Sprintf("rip is %#x, not %#x", got.RIP, want.RIP)
	case got.Guess || !got.IsReturn:
		return fmt.Sprintf("it is %+v, not a certain return address", got.Origin)
	}
	for name, reg := range nonvolatile {
		if !got.Known(reg) || got.GPR[reg] != want.GPR[reg] {
			return fmt.Sprintf("%s is %#x (known: %t), not %#x", name, got.GPR[reg], got.Known(reg), want.GPR[reg])
		}
	}
	for n := firstNonvolatileXMM; n < len(want.XMM); n++ {
		if known := got.Known(xdata.XMM0 + xdata.Reg(n)); !known || got.XMM[n] != want.XMM[n] {
			return fmt.Sprintf("xmm%d is %#x (known: %t), not %#x", n, got.XMM[n], known, want.XMM[n])
		}
	}
	return ""
}

// firstWrong returns the index of the first true caller that the frames get wrong, and how, or -1.
func firstWrong(s *sample, callers []unwind.Frame) (int, string) {
	for i := range s.callers {
		if i == len(callers) {
			return i, "the walk ends"
		}
		if how := difference(&callers[i], &s.callers[i]); how != "" {
			return i, fmt.Sprintf("%s (by %s)", how, callers[i].Method)
		}
	}
	return -1, ""
}

func byWalk(w *unwind.Walker, s *sample) []unwind.Frame {
	var frames []unwind.Frame
	w.Walk(&s.top, &s.stack, func(f *unwind.Frame) bool {
		frames = append(frames, *f)
		return true
	})
	return frames[1:]
}

func bySteps(w *unwind.Walker, s *sample) []unwind.Frame {
	var callers []unwind.Frame
	frame := unwind.Frame{Context: s.top}
	for len(callers) < len(s.callers) && w.Step(&frame, &s.stack, new(unwind.Details)) == unwind.NotStopped {
		callers = append(callers, frame)
	}
	return callers
}

// eachSample gives every sample to a new walker, and again once it has seen them all.
func eachSample(t *testing.T, options unwind.Options, check func(*unwind.Walker, *sample)) {
	r := load(t)
	w := r.newWalker(options)
	for pass := 0; pass < 2 && !t.Failed(); pass++ {
		for i := range r.samples {
			check(w, &r.samples[i])
		}
	}
}

func TestEveryRegisterOfEveryCaller(t *testing.T) {
	r := load(t)
	ways := map[string]func(*unwind.Walker, *sample) []unwind.Frame{"Walk": byWalk, "Step": bySteps}
	for name, callersOf := range ways {
		t.Run(name, func(t *testing.T) {
			eachSample(t, unwind.Options{}, func(w *unwind.Walker, s *sample) {
				i, how := firstWrong(s, callersOf(w, s))
				if i >= 0 {
					t.Errorf("from %s, in the caller of %s, %s", r.place(s.top.RIP), r.place(s.callee(i).RIP), how)
				}
			})
		})
	}
}

func TestAddresses(t *testing.T) {
	r := load(t)
	eachSample(t, unwind.Options{}, func(w *unwind.Walker, s *sample) {
		frames, stop := w.Addresses(nil, &s.top, &s.stack)
		// The recorded stack ends below the entry point's return address, so any further frame is false.
		if len(frames) != 1+len(s.callers) {
			t.Errorf("from %s, %d callers and %s; there are %d", r.place(s.top.RIP), len(frames)-1, stop, len(s.callers))
			return
		}
		for i, got := range frames[1:] {
			if want := s.callers[i].RIP; got.RIP != want || got.Guess {
				t.Errorf("from %s, caller %d is %s %+v, not %s",
					r.place(s.top.RIP), i, r.place(got.RIP), got.Origin, r.place(want))
			}
		}
	})
}

// coldReturn is where GCC's cold part jumps back into its function. The record is true, but Windows takes any
// jump out of an entry for a tail call, and so does Strict.
const coldReturn = "with_switch.cold+0x2"

// TestStrict requires Windows' own rules to be right wherever the unwind data is true. They must also fail in each
// other function, or the program would not test the analysis of code.
func TestStrict(t *testing.T) {
	r := load(t)
	failsIn := map[string]bool{}
	eachSample(t, unwind.Options{Strict: true}, func(w *unwind.Walker, s *sample) {
		i, how := firstWrong(s, byWalk(w, s))
		if i >= 0 && r.isDescribed(s.callee(i).RIP) && r.place(s.callee(i).RIP) != coldReturn {
			t.Errorf("from %s, in the caller of %s, %s", r.place(s.top.RIP), r.place(s.callee(i).RIP), how)
		}
		if i == 0 {
			failsIn[r.functionAt(s.top.RIP).Name] = true
		}
	})
	for _, s := range r.symbols {
		if r.image.Executable(s.RVA) && !r.isDescribed(r.base+uint64(s.RVA)) && !failsIn[s.Name] {
			t.Errorf("the unwind data is enough for %s", s.Name)
		}
	}
}
