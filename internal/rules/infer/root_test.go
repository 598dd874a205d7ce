package infer

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestFindRoot(t *testing.T) {
	const deepest = 0x1800/wordSize - 1 // words below a root
	at := func(address uint64, sure bool) Root { return Root{Slot: slot(7), Address: address, IsSure: sure} }
	for name, c := range map[string]struct {
		stack    words
		known    uint64
		nameless bool
		want     Root
	}{
		"by name":                {stack: words{1: thunk, 7: root}, want: at(root, true)},
		"by name, though round":  {stack: words{1: thunk, 7: root - 5}, want: at(root-5, true)},
		"above other words":      {stack: words{1: thunk, 7: root, 9: root, 11: seen}, want: at(root, true)},
		"far from the base":      {stack: words{1: thunk, 7: root, 7 + deepest: 0}, want: at(root, true)},
		"too far":                {stack: words{1: thunk, 7: root, 8 + deepest: 0}},
		"misaligned":             {stack: words{2: thunk, 8: root}},
		"too far apart":          {stack: words{1: thunk, 9: root}},
		"another callee":         {stack: words{1: unseen, 7: root}},
		"another caller":         {stack: words{1: thunk, 7: unseen}},
		"as in other threads":    {stack: words{7: unseen}, known: unseen, want: at(unseen, true)},
		"by place alone":         {stack: words{1: thunk, 7: root}, nameless: true, want: at(root, false)},
		"round":                  {stack: words{1: thunk, 7: round}, nameless: true},
		"in one module":          {stack: words{1: root, 7: root}, nameless: true},
		"a generated callee":     {stack: words{1: generated, 7: root}, nameless: true},
		"a generated caller":     {stack: words{1: thunk, 7: generated + 5}, nameless: true},
		"seen to start threads":  {stack: words{1: thunk, 7: starter}, nameless: true, want: at(starter, true)},
		"seen to start none":     {stack: words{1: thunk, 7: seen}, nameless: true},
		"seen, without a callee": {stack: words{1: data, 7: starter}, nameless: true},
	} {
		p := newProcess()
		p.words[seen], p.words[starter] = Word{Kind: AfterCall, Calls: &Calls{}}, Word{Kind: AfterCall, Calls: &Calls{}}
		if c.nameless {
			p.forgetNames()
		}
		if got := FindRoot(p, stackAt, synth.Bytes(c.stack), c.known); got != c.want {
			t.Errorf("%s: got %#v, want %#v", name, got, c.want)
		}
	}
}

func (p *process) forgetNames() {
	for base := range p.names {
		p.names[base] = ""
	}
}

func TestARootThatIsNotSureIsNoEnd(t *testing.T) {
	p := newProcess()
	p.forgetNames()
	got := p.read(words{1: thunk, 7: root}).Next(&Word{}, Frame{RSP: slot(8), IsReturn: true})
	if got != (Step{weight: forRoot}) {
		t.Errorf("got %+v", got)
	}
}

func TestAPointerToAFunctionMakesNoRoot(t *testing.T) {
	for _, start := range (words{thunk, root}) {
		p := withStart{newProcess(), start}
		if got := FindRoot(p, stackAt, synth.Bytes(words{1: thunk, 7: root}), 0); got.Slot != 0 {
			t.Errorf("with a function at %#x: got %#v", start, got)
		}
	}
}
