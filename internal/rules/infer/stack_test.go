package infer

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestChainsOfExactSteps(t *testing.T) {
	for name, c := range map[string]struct {
		stack  words
		weight weight // of the chain from word 1
		proof  Proof
	}{
		"to a call":            {words{1: seen, 7: seen, 13: 0}, forExact, Confirmed},
		"to two calls":         {words{1: seen, 7: seen, 13: seen, 19: 0}, 2 * forExact, Confirmed},
		"to a listed function": {words{1: seen, 7: listed, 13: 0}, forExact, Continues},
		"to unseen code":       {words{1: seen, 7: sized, 13: 0}, forExactUnseen, Continues},
		"and on to a call":     {words{1: seen, 7: sized, 13: seen, 19: 0}, forExactUnseen + forExact, Confirmed},
		"to the last zero":     {words{1: seen, 7: 0}, 0, NoProof},
		"off a cut stack":      {words{1: seen, 4: 9}, 0, NoProof},
		"to generated code":    {words{1: seen, 7: generated}, forOpenEnd + forExactOutside, NoProof},
		"and on across a gap":  {words{1: seen, 7: generated, 9: seen}, forSeen + forExactOutside, NoProof},
		"to a named root":      {words{1: starter, 7: 0, 9: unseen}, forRoot, Confirmed},
		"to an unseen root":    {words{1: seen, 7: thunk, 13: root}, forExactUnseen + forUnseen + forRoot, Continues},
		"past alloca":          {words{1: growing, 7: data, 11: seen}, forSeen, NoProof},
		"without alloca":       {words{1: growing, 7: seen}, forExact, Confirmed},

		"the loader's root, just above the thread's": {words{1: starter, 127: thunk, 133: root}, forRoot, Confirmed},
	} {
		rank, proof, ok := newProcess().read(c.stack).Rank(slot(1))
		if !ok || rank != int(c.weight) || proof != c.proof {
			t.Errorf("%s: got %d, %d, %t; want %d, %d", name, rank, proof, ok, c.weight, c.proof)
		}
	}
}

func TestWordsThatAreNoCandidates(t *testing.T) {
	for name, stack := range map[string]words{
		"data":                            {1: data},
		"a small number":                  {1: 7},
		"generated code":                  {1: generated},
		"generated code, linked downward": {0: slot(0), 1: generated},
		"generated code, linked to data":  {0: slot(6), 1: generated, 7: data},
		"steps that end in data":          {1: seen, 7: data},
		"steps that end in a number":      {1: seen, 7: 7},
		"steps that end in the stack":     {1: seen, 7: slot(2)},
		"steps that end in an early zero": {1: seen, 7: 0, 9: unseen},
		"steps to a stale word":           {1: seen, 7: seen, 13: data},
		"steps past the root":             {1: seen, 3: thunk, 9: root, 10: 0},
		"a named root that returns":       {1: starter, 7: data},
		"the loader's root, left behind":  {1: starter, 135: thunk, 141: root},
		"the same, beyond a poorer chain": {1: starter, 135: seen, 141: generated, 143: thunk, 149: root},
	} {
		if rank, _, ok := newProcess().read(stack).Rank(slot(1)); ok {
			t.Errorf("%s has the rank %d", name, rank)
		}
	}
}

func TestNothingLiesBelowTheRoot(t *testing.T) {
	p := newProcess()
	p.words[sized] = Word{Kind: Unseen, Frame: 0x50}
	s := p.read(words{1: sized, 3: thunk, 9: root, 11: 0, 13: seen})
	for index, want := range map[uint64]bool{1: false, 3: true, 9: true, 13: false} {
		if _, _, ok := s.Rank(slot(index)); ok != want {
			t.Errorf("word %d is a candidate: %t", index, ok)
		}
	}
}

func TestWeightOfAWordAlone(t *testing.T) {
	for name, c := range map[string]struct {
		stack words
		index uint64
		want  weight
	}{
		"seen":               {words{1: seen}, 1, forSeen},
		"with a rule":        {words{1: sized}, 1, forSeen},
		"listed":             {words{1: ruleless}, 1, forInCode},
		"a call in the dump": {words{0: inDump, 1: inDump}, 1, forInCode},
		"unseen":             {words{1: unseen}, 1, forUnseen},
		"round":              {words{1: round}, 1, forUnseen + forRound},
		"twice":              {words{1: unseen, 7: unseen}, 1, forUnseen},
		"also a value":       {words{1: unseen, 2: thunk, 4: unseen, 6: seen}, 1, forUnseen + forAlsoData},
		"misaligned":         {words{2: seen}, 2, forSeen + forMisaligned},
		"generated":          {words{0: slot(6), 1: generated, 7: seen}, 1, impossible},
	} {
		if got := newProcess().read(c.stack).at(slot(c.index)); got == nil || got.alone != c.want {
			t.Errorf("%s: got %+v, want %d", name, got, c.want)
		}
	}
}

func TestMayBeCode(t *testing.T) {
	s := newProcess().read(make(words, 4))
	for word, want := range map[uint64]bool{
		1<<16 - 1: false, 1 << 16: true, 1<<47 - 1: true, 1 << 47: false,
		stackAt - 1: true, stackAt: false, slot(4) - 1: false, slot(4): true,
	} {
		if s.mayBeCode(word) != want {
			t.Errorf("%#x: want %t", word, want)
		}
	}
}

func TestHolds(t *testing.T) {
	s := new(Stack)
	s.Read(newProcess(), stackAt, make([]byte, 4*wordSize+3), 0)
	for address, want := range map[uint64]bool{
		stackAt - wordSize: false, stackAt: true, stackAt + 4: false, slot(4): true, slot(5): false,
	} {
		if s.Holds(address) != want {
			t.Errorf("%#x: want %t", address, want)
		}
	}
	s.Forget()
	if s.Holds(stackAt) {
		t.Error("a stack is held that was forgotten")
	}
}

func TestEarlierStacksLeaveNothing(t *testing.T) {
	p := newProcess()
	s := p.read(words{0: unseen, 3: thunk, 9: root})
	s.Read(p, stackAt, synth.Bytes(words{1: unseen, 10: 0}), 0)
	if want := p.read(words{1: unseen, 10: 0}); !slices.Equal(s.candidates, want.candidates) || s.root != want.root {
		t.Errorf("got %+v, want %+v", s, want)
	}
}

func TestEachWordIsAskedAboutAFewTimes(t *testing.T) {
	for name, frame := range map[string]words{"gaps": {unseen, unseen}, "exact steps": {1: seen, 5: 0}} {
		p, stack := newProcess(), slices.Repeat(frame, 5000)
		p.read(stack)
		if p.asked > 2*len(stack) {
			t.Errorf("%s: %d questions about %d words", name, p.asked, len(stack))
		}
	}
}
