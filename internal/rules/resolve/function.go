package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A Function follows one function's code with the table beside it. It is
// scratch space: each use replaces the last.
type Function struct {
	flow.Analysis

	program  program
	fragment table.Fragment
	loaded   bool // fragment holds an entry of this program
	err      error
}

// Follow analyses the code from rva, taking the table's word for the frame there.
func (f *Function) Follow(t *table.Table, rva uint32) error {
	f.program.startAt(t, rva, false)
	f.loaded = false
	answer, err := f.entryAnswer(rva)
	if err != nil {
		return err
	}
	return f.FromEntry(&f.program, pastLeadingBreakpoints(t, rva), &answer.Rule, answer.Depth)
}

// pastLeadingBreakpoints returns where the code of a listed function starts. An int3 further
// on may be followed by any code, but V8's entry for its builtins starts with some as padding.
func pastLeadingBreakpoints(t *table.Table, start uint32) uint32 {
	entry, _ := t.Lookup(start)
	rva := start
	for rva+1 < entry.End && isBreakpoint(t, rva) {
		rva++
	}
	return rva
}

func isBreakpoint(t *table.Table, rva uint32) bool {
	const int3 = 0xcc
	code := t.Bytes(rva)
	return len(code) > 0 && code[0] == int3
}

// Resume is like Follow for an unreached address in a place that Follow has
// entered. It reports whether the code there fits the rest.
func (f *Function) Resume(place flow.Place, rva uint32) (bool, error) {
	answer, err := f.entryAnswer(rva)
	if err != nil {
		return false, err
	}
	return f.Assume(place, rva, &answer.Rule, answer.Depth)
}

func (f *Function) entryAnswer(rva uint32) (*table.Answer, error) {
	fragment, err := f.FragmentAt(rva)
	if fragment == nil {
		return &leafAnswer, err
	}
	return fragment.OutsideEpilog(rva)
}

// AnswerAt returns what Windows does at rva, given a sorted table. It is valid until the next call.
func (f *Function) AnswerAt(rva uint32) (*table.Answer, error) {
	fragment, err := f.FragmentAt(rva)
	if fragment == nil {
		return &leafAnswer, err
	}
	return fragment.At(rva)
}

var leafAnswer = table.Answer{Rule: rule.Leaf(), Establisher: rule.Frame{Base: xdata.RSP}, Depth: 8}

// FragmentAt returns the fragment that holds rva, or nil if there is no entry. It is valid until the next call.
func (f *Function) FragmentAt(rva uint32) (*table.Fragment, error) {
	if !f.loaded || !f.fragment.Entry.Contains(rva) {
		entry, ok := f.program.Lookup(rva)
		if !ok {
			return nil, nil
		}
		f.loaded, f.err = true, f.fragment.Load(f.program.Table, entry)
	}
	if f.err != nil {
		return nil, f.err
	}
	return &f.fragment, nil
}

// fromLikelyStart guesses the rule in code that has no entry and never returns.
func (f *Function) fromLikelyStart(t *table.Table, rva uint32) (rule.Rule, bool) {
	var r rule.Rule
	f.TrustAlignment = true
	defer func() { f.TrustAlignment = false }()
	if f.Follow(t, likelyStart(t, rva)) != nil {
		return r, false
	}
	for n, state := range f.All() {
		if n.RVA == rva {
			known := state.Rule(&r)
			return r, known
		}
	}
	return r, false
}

// likelyStart returns the nearest address before rva at which a linker
// would start a function: a multiple of 16 after int3 padding, or the start of the gap.
func likelyStart(t *table.Table, rva uint32) uint32 {
	const alignment, maxDistance = 16, 4096
	gap, _ := t.Gap(rva)
	start := rva &^ (alignment - 1)
	for start > gap && rva-start < maxDistance && !isBreakpoint(t, start-1) {
		start -= alignment
	}
	return max(start, gap)
}

// toExit finds the rule at rva from the way that the code goes on.
func (f *Function) toExit(t *table.Table, rva uint32) (rule.Rule, flow.Evidence) {
	f.program.startAt(t, rva, true)
	var r rule.Rule
	evidence := f.ToExit(&f.program, rva, f.program.beyond, &r)
	return r, evidence
}

// FallsInto reports whether the few moves from one address run straight into another,
// as they do from an OpenSSL function's symbol to its entry.
func FallsInto(t *table.Table, from, to uint32) bool {
	const maxDistance = 32
	for from < to && to-from <= maxDistance {
		var inst x86.Inst
		inst.Decode(t.Bytes(from))
		if inst.Op != x86.Move && inst.Op != x86.Nop {
			return false
		}
		from += uint32(inst.Len)
	}
	return from == to
}
