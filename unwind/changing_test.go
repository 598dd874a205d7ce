package unwind_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
)

// rewritten is an image whose one function is replaced while it is in use.
type rewritten struct {
	synth.Image
	generation uint64
}

func (r *rewritten) Generation() uint64 { return r.generation }

func (r *rewritten) replace(code, record string) {
	r.Image = synth.Image{}
	r.Add(code, record)
	r.generation++
}

func TestAWalkerFollowsEachImageThatChanges(t *testing.T) {
	const outer = generated + synth.CodeAt + 3
	var first, second rewritten
	first.replace("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	second.replace("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	w := unwind.NewWalker(unwind.NewMappings(
		modulesOf(&first)[0], unwind.Mapping{Base: generated, Size: synth.ImageSize, Module: unwind.NewModule(&second)},
	), unwind.Options{})
	top, memory := at(plain, 0, 1, outer, 1, plain, 1, 0)
	if got := summary(walkAllWays(t, w, top, memory)); got != "table2 table4 end" {
		t.Errorf("at first: %s", got)
	}
	second.replace("90 ff d1 90 c3", "01 00 00 00") // it pushes nothing now
	top, memory = at(plain, 0, 1, outer, plain, 1, 0)
	if got := summary(walkAllWays(t, w, top, memory)); got != "table2 table3 end" {
		t.Errorf("after the change: %s", got)
	}
}
