package repair

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestEachByteOfCodeEarnsWorkOnce(t *testing.T) {
	budget := func(entries string) int64 {
		return newGatherer(parse("90 *32\n"+entries).table(), nil, Options{}).budget
	}
	whole := budget("entry 0-20: 01 00 00 00")
	if half := budget("entry 0-10: 01 00 00 00"); half >= whole {
		t.Errorf("half of the code earns %d steps, and all of it %d", half, whole)
	}
	for name, entries := range map[string]string{
		"in two entries":          "entry 0-10: 01 00 00 00\nentry 10-20: 01 00 00 00",
		"in entries that overlap": "entry 0-18: 01 00 00 00\nentry 8-20: 01 00 00 00",
		"in an entry past it":     "entry 0-8000: 01 00 00 00",
	} {
		if got := budget(entries); got != whole {
			t.Errorf("the code earns %d steps %s, and %d in one", got, name, whole)
		}
	}
}

func TestWhatTheWorkDoesNotReachIsReported(t *testing.T) {
	p := parse("53 31 db 5b c3 *4 | push rbx; xor ebx, ebx; pop rbx; ret\nfault 0\nfault 5\nfault a\nsearch f-14")
	g := newGatherer(p.table(), p.faults, p.options)
	g.budget = 1 // the real one takes seconds to use up
	var gathered, left []uint32
	for _, group := range g.gatherAll() {
		gathered = append(gathered, group.function-synth.CodeAt)
	}
	for _, l := range g.left {
		left = append(left, l.Address-synth.CodeAt)
	}
	if len(left) < 2 || !slices.Equal(slices.Concat(gathered, left), []uint32{0, 5, 0xa, 0xf}) {
		t.Errorf("%x are gathered, and %x are left", gathered, left)
	}
}

func TestStubsThatDoNotReturnStayApart(t *testing.T) {
	p := parse("48 83 ec 28 ff d1 90 *2 | sub rsp, 0x28; call rcx; nop\ncc\nfault 0\nfault 7")
	var starts []uint32
	for _, group := range newGatherer(p.table(), p.faults, p.options).gatherAll() {
		starts = append(starts, group.function-synth.CodeAt)
	}
	if !slices.Equal(starts, []uint32{0, 7}) {
		t.Errorf("the functions start at %x, want 0 and 7", starts)
	}
}
