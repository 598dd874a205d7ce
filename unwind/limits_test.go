package unwind_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/infer"
	"github.com/unwind64/unwind64/unwind"
)

func TestBoundOnGuessingIsTheStopReason(t *testing.T) {
	w := unwind.NewWalker(testModules(), unwind.Options{})
	top, _ := at(unseen, 0, 0)
	data := make([]byte, infer.MaxStack+8)
	for size, want := range map[int]unwind.Stop{len(data): unwind.StopFrameLimit, 4096: unwind.StopNoCaller} {
		memory := &unwind.Region{Address: stack, Data: data[:size]}
		if got := w.Walk(top, memory, func(*unwind.Frame) bool { return true }); got != want {
			t.Errorf("a stack of %d bytes: got %v, want %v", size, got, want)
		}
	}
}
