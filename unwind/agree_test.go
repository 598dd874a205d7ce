package unwind_test

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/unwind"
)

// TestTheThreeStepsAgree holds Step and the quick loops of Walk and Addresses equal,
// and holds all three to the truth where the stack is sound.
func TestTheThreeStepsAgree(t *testing.T) {
	stops, methods := map[unwind.Stop]int{}, map[unwind.Method]int{}
	for seed := range uint64(40) {
		p := newProgram(seed)
		options := unwind.Options{Strict: seed%4 == 3}
		if seed%5 == 4 {
			options.MaxFrames = 1 + p.random.IntN(6)
		}
		veteran := unwind.NewWalker(p.modules, options) // its predictions come from other stacks
		for i := range 40 {
			th := p.newThread()
			sound := i%3 == 0
			if !sound {
				p.damage(th)
			}
			frames, stop := walkColdAndWarm(t, p.modules, options, &th.top, &th.stack)
			again, stopAgain := walkAllWays(t, veteran, &th.top, &th.stack)
			if stopAgain != stop || !slices.Equal(again, frames) {
				t.Fatalf("seed %d, thread %d: earlier stacks changed the walk", seed, i)
			}
			if sound && options == (unwind.Options{}) {
				requireTruth(t, th, frames, stop)
			}
			stops[stop]++
			for _, f := range frames {
				methods[f.Method]++
			}
		}
	}
	// A generator that no longer reaches a case would pass without testing it.
	for stop := unwind.StopEnd; stop <= unwind.StopFrameLimit; stop++ {
		if stops[stop] == 0 {
			t.Errorf("no walk ended with %v", stop)
		}
	}
	for method := range unwind.ByScan + 1 {
		if methods[method] == 0 {
			t.Errorf("no frame was found by %v", method)
		}
	}
}

func requireTruth(t *testing.T, th *thread, frames []unwind.Frame, stop unwind.Stop) {
	t.Helper()
	if stop != unwind.StopEnd || len(frames) != len(th.truth) {
		t.Fatalf("%d frames and %v, want %d and the end of the stack", len(frames), stop, len(th.truth))
	}
	for i, want := range th.truth {
		if got := frames[i]; got.Guess || got.RIP != want.RIP || got.GPR != want.GPR || got.XMM != want.XMM {
			t.Fatalf("frame %d is %v, want %v", i, got, want)
		}
	}
}

// walkColdAndWarm is walkAllWays, and gives each way a walker that has seen nothing as well.
func walkColdAndWarm(
	t testing.TB, modules unwind.Modules, options unwind.Options, top *unwind.Context, memory unwind.Memory,
) ([]unwind.Frame, unwind.Stop) {
	t.Helper()
	frames, stop := walkAllWays(t, unwind.NewWalker(modules, options), top, memory)
	requireAddresses(t, unwind.NewWalker(modules, options), top, memory, frames, stop)
	requireSteps(t, unwind.NewWalker(modules, options), memory, frames, stop)
	return frames, stop
}

// walkAllWays requires Walk, Addresses and Step to agree, before and after the walker has seen the stack.
func walkAllWays(t testing.TB, w *unwind.Walker, top *unwind.Context, m unwind.Memory) ([]unwind.Frame, unwind.Stop) {
	t.Helper()
	frames, stop := collect(w, top, m)
	for range 2 {
		requireAddresses(t, w, top, m, frames, stop)
		if again, stopAgain := collect(w, top, m); stopAgain != stop || !slices.Equal(again, frames) {
			t.Fatalf("a warm Walk = %v, %v; the first gave %v, %v", again, stopAgain, frames, stop)
		}
	}
	requireSteps(t, w, m, frames, stop)
	return frames, stop
}

func collect(w *unwind.Walker, top *unwind.Context, memory unwind.Memory) (frames []unwind.Frame, stop unwind.Stop) {
	stop = w.Walk(top, memory, func(f *unwind.Frame) bool {
		frames = append(frames, *f)
		return true
	})
	return frames, stop
}

func requireAddresses(
	t testing.TB, w *unwind.Walker, top *unwind.Context, memory unwind.Memory, frames []unwind.Frame, stop unwind.Stop,
) {
	t.Helper()
	want := []unwind.Address{{RIP: 1}} // what dst holds already is kept, and counts for no limit
	for _, f := range frames {
		want = append(want, unwind.Address{RIP: f.RIP, Origin: f.Origin})
	}
	got, gotStop := w.Addresses([]unwind.Address{{RIP: 1}}, top, memory)
	if gotStop != stop || !slices.Equal(got, want) {
		t.Fatalf("Addresses = %v, %v; Walk gave %v, %v", got[1:], gotStop, want[1:], stop)
	}
}

func requireSteps(t testing.TB, w *unwind.Walker, memory unwind.Memory, frames []unwind.Frame, stop unwind.Stop) {
	t.Helper()
	f := frames[0]
	for i, want := range frames[1:] {
		if got := w.Step(&f, memory, nil); got != unwind.NotStopped || f != want {
			t.Fatalf("step %d = %v %x, %v; Walk gave %v %x", i, f.Origin, f.RIP, got, want.Origin, want.RIP)
		}
	}
	if stop == unwind.StopFrameLimit {
		return // Step has no limit
	}
	if got := w.Step(&f, memory, nil); got != stop || f != frames[len(frames)-1] {
		t.Fatalf("the last step = %v %x, %v; want the frame unchanged, and %v", f.Origin, f.RIP, got, stop)
	}
}
