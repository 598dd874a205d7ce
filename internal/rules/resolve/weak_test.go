package resolve

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestALeafIsWeakIfOnlyIndirectJumpsLeaveIt(t *testing.T) {
	for _, c := range []struct {
		code        string
		isReturn    bool
		weak, guess bool
	}{
		{code: "90 90 90 c3"},
		{code: "90 90 90 ff e0", weak: true},
		{code: "ff d1 90 ff e0", isReturn: true, guess: true}, // a function that calls is no leaf
	} {
		var image synth.Image
		got := synth.Must(New(&image).At(image.AddCode(c.code)+2, c.isReturn))
		if !got.IsLeaf() || got.Guess != c.guess || (!c.guess && got.Weak != c.weak) {
			t.Errorf("%s: got %+v", c.code, got)
		}
	}
}
