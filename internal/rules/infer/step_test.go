package infer

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

type stepCase struct {
	from  Frame
	stack words
	want  Step
}

// expectSteps takes each step from unseen code.
func expectSteps(t *testing.T, cases map[string]stepCase) {
	t.Helper()
	for name, c := range cases {
		p := newProcess()
		if got := p.read(c.stack).Next(new(p.Word(unseen, true)), c.from); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func scan(index uint64, borneOut bool, w weight) Step {
	return Step{Way: ByScan, Slot: slot(index), BorneOut: borneOut, weight: w}
}

func TestGaps(t *testing.T) {
	stopped, nothing := Frame{RSP: stackAt}, Step{weight: forOpenEnd}
	expectSteps(t, map[string]stepCase{
		"no word":             {calling(), words{5: data}, nothing},
		"the least frame":     {calling(), words{5: seen}, scan(5, false, forSeen)},
		"the home space":      {calling(), words{3: seen, 4: seen}, nothing},
		"a leaf has none":     {stopped, words{1: seen}, scan(1, false, forSeen)},
		"a word at RSP":       {Frame{RSP: slot(1)}, words{1: seen}, scan(1, false, forSeen)},
		"a word below RSP":    {Frame{RSP: slot(2)}, words{1: seen}, nothing},
		"a misaligned word":   {calling(), words{6: listed, 7: seen, 12: seen}, scan(7, false, forSeen)},
		"a stale word":        {calling(), words{5: seen, 9: seen, 11: data}, scan(9, false, forSeen)},
		"the nearer of two":   {calling(), words{5: seen, 7: seen}, scan(5, false, forSeen)},
		"the longer chain":    {calling(), words{5: seen, 7: seen, 13: seen}, scan(7, true, forSeen+forExact)},
		"a call, and a step":  {calling(), words{5: seen, 11: listed}, scan(5, true, forSeen+forExact)},
		"a step to a call":    {calling(), words{5: listed, 11: seen}, scan(5, true, forSeen+forExact)},
		"a step, and no call": {calling(), words{5: listed, 11: listed}, scan(5, false, forSeen+forExact)},
		"before the root":     {calling(), words{5: thunk, 11: root}, scan(5, false, 2*forUnseen+forRoot)},
		"to the root": {
			Frame{RSP: slot(6), IsReturn: true}, words{5: thunk, 11: root}, scan(11, true, forUnseen+forRoot),
		},
		"stopped above the root": {Frame{RSP: slot(12)}, words{5: thunk, 11: root}, nothing},
		"at the root": {
			Frame{RSP: slot(12), IsReturn: true}, words{5: thunk, 11: root},
			Step{Way: AtRoot, weight: forRoot, proof: Confirmed},
		},
		"the end of memory": {Frame{RSP: 1<<64 - 16, IsReturn: true}, words{5: seen}, stale},
	})
}

func TestALargeFrameThatMayGrow(t *testing.T) {
	callee := &Word{Kind: AfterCall, Frame: 0x50, MayGrow: true}
	got := newProcess().read(words{7: seen, 9: data, 11: seen, 13: seen}).Next(callee, calling())
	if got.Slot != slot(11) {
		t.Errorf("got %+v, want the first word beyond the frame", got)
	}
}

func TestTheBestChainIsFoundBeyondManyOthers(t *testing.T) {
	for _, others := range []int{maxCompared - 1, maxCompared, maxCompared + 1, 3 * maxCompared} {
		p := newProcess()
		p.words[sized] = Word{Kind: Unseen, Frame: 1 << 20} // it runs off the stack
		stack := slices.Concat(slices.Repeat(words{sized, 0}, others), words{1: seen, 7: seen, 9: listed})
		if got := p.read(stack).Next(&Word{}, Frame{RSP: stackAt}); got.Slot != slot(uint64(2*others+1)) {
			t.Errorf("beyond %d others: got %+v", others, got)
		}
	}
}

func TestAGapNeverLeadsToGeneratedCode(t *testing.T) {
	// The chain is long enough to outweigh any penalty.
	const frames = 1 << 16
	var stack words
	for i := range uint64(frames) {
		stack = append(stack, slot(2*i+2), generated)
	}
	if got := newProcess().read(append(stack, 0, seen)).Next(&Word{}, Frame{RSP: stackAt}); got.Slot != slot(2*frames+1) {
		t.Errorf("got %+v", got)
	}
}

func TestFrameLinks(t *testing.T) {
	linked := func(rsp, rbp uint64) Frame { return Frame{RSP: slot(rsp), RBP: slot(rbp)} }
	link := func(index uint64, w weight) Step {
		return Step{Way: ByFrameLink, Slot: slot(index), BorneOut: true, weight: w + forFrameLink}
	}
	expectSteps(t, map[string]stepCase{
		"to a call":         {linked(0, 2), words{3: seen}, link(3, 0)},
		"at RSP":            {linked(2, 2), words{3: seen}, link(3, 0)},
		"below RSP":         {linked(3, 2), words{3: seen}, scan(3, false, forSeen)},
		"to data":           {linked(0, 2), words{3: data}, Step{weight: forOpenEnd}},
		"a chain":           {linked(0, 2), words{2: slot(8), 3: unseen, 9: seen}, link(3, forFrameLink)},
		"generated code":    {linked(0, 2), words{2: slot(8), 3: generated, 9: seen}, link(3, forFrameLink)},
		"a single link":     {linked(0, 2), words{3: listed}, scan(3, false, forSeen)},
		"a link to itself":  {linked(0, 2), words{2: slot(2), 3: listed}, scan(3, false, forSeen)},
		"a link to nothing": {linked(0, 2), words{2: slot(4), 3: listed, 5: 0}, scan(3, false, forSeen)},
	})
}

func TestProposals(t *testing.T) {
	proposal := Frame{RSP: stackAt, IsReturn: true, Proposed: slot(1)}
	taken := func(borneOut bool, w weight, proof Proof) Step {
		return Step{Way: BySize, Slot: slot(1), BorneOut: borneOut, weight: w, proof: proof}
	}
	expectSteps(t, map[string]stepCase{
		"a call":           {proposal, words{1: seen}, taken(true, forExact, Confirmed)},
		"no call":          {proposal, words{1: listed}, taken(false, forExact, Continues)},
		"an exact step on": {proposal, words{1: listed, 7: listed}, taken(true, 2*forExact, Continues)},
		"a stale word":     {proposal, words{1: seen, 5: seen, 7: data}, scan(5, false, forSeen)},
		"generated code":   {proposal, words{0: slot(4), 1: generated, 5: seen}, scan(5, false, forSeen)},
	})
}

// interrupted returns the stack of an exception dispatcher. The state's RSP is at word resumed.
func interrupted(rip uint64) words {
	return words{
		0x30 / 8: 0x10001f, 0x38 / 8: 0x2b_0033, 0x98 / 8: slot(resumed), 0xf8 / 8: rip,
		0x4f0 / 8: 0xc0000005, 0x500 / 8: rip, resumed + 5: seen,
	}
}

const resumed = 180

func TestExceptionContexts(t *testing.T) {
	const none = impossible
	for name, c := range map[string]struct {
		change map[int]uint64 // by offset
		want   weight         // of the chain beyond
	}{
		"a fault":           {nil, forExact},
		"a breakpoint":      {map[int]uint64{0x500: seen - 1}, forExact},
		"in generated code": {map[int]uint64{0xf8: generated, 0x500: generated, 0xa0: slot(resumed + 4)}, forFrameLink},
		"RSP at its least":  {map[int]uint64{0x98: stackAt + 0x4f0, 0x4f0 + 0x28: seen, 8 * (resumed + 5): 0}, forExact},
		"another address":   {map[int]uint64{0x500: seen - 2}, none},
		"no exception":      {map[int]uint64{0x4f0: 1 << 32}, none},
		"no control part":   {map[int]uint64{0x30: 0x100002}, none},
		"another processor": {map[int]uint64{0x30: 0x10001}, none},
		"another segment":   {map[int]uint64{0x38: 0x23}, none},
		"RSP in the record": {map[int]uint64{0x98: slot(100), 8 * 105: seen, 8 * 111: inDump}, none},
		"stale":             {map[int]uint64{8 * (resumed + 5): data}, none},
	} {
		stack := interrupted(seen)
		for offset, word := range c.change {
			stack[offset/wordSize] = word
		}
		got := newProcess().read(stack).Next(&Word{}, calling())
		want := Step{Way: ByContext, Slot: stackAt, BorneOut: true, weight: c.want + forContext, proof: Continues}
		if (c.want == none && got.Way == ByContext) || (c.want != none && got != want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	if got := newProcess().read(interrupted(seen)).Next(&Word{}, Frame{RSP: stackAt}); got.Way == ByContext {
		t.Error("a dispatcher is found that has called nothing")
	}
}

func TestFindsCaller(t *testing.T) {
	for way, want := range map[Way]bool{NoCaller: false, AtRoot: false, BySize: true, ByScan: true} {
		if (Step{Way: way}).FindsCaller() != want {
			t.Errorf("way %d: want %t", way, want)
		}
	}
}

func TestARecordThatIsNoExceptionHidesNoCaller(t *testing.T) {
	for name, offset := range map[string]int{"no exception": 0x4f0, "a stale one": wordSize * (resumed + 5)} {
		stack := interrupted(seen)
		stack[5], stack[offset/wordSize] = unseen, 1<<32
		if got := newProcess().read(stack).Next(&Word{}, calling()); got.Way != ByScan || got.Slot != slot(5) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

// withStart is a process in which one address starts a function, and so is no return address.
type withStart struct {
	*process
	start uint64
}

func (p withStart) Word(address uint64, isReturn bool) Word {
	word := p.process.Word(address, isReturn)
	switch {
	case address != p.start:
	case isReturn:
		word.Kind = Data
	default:
		word.Kind, word.Frame = AfterCall, wordSize
	}
	return word
}

func TestAnExceptionAtAFunctionsStart(t *testing.T) {
	stack := interrupted(unseen)
	stack[resumed], stack[resumed+5] = seen, 0
	var s Stack
	s.Read(withStart{newProcess(), unseen}, stackAt, synth.Bytes(stack), 0)
	if got := s.Next(&Word{}, calling()); got.Way != ByContext || got.weight != forContext+forExact {
		t.Errorf("got %+v, want an exact step beyond the context", got)
	}
}
