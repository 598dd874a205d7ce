package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// A Function follows one function's code with the table beside it. It is
// scratch space: each use replaces the last.
type Function struct {
	flow.Analysis

	program  program
	fragment table.Fragment
	listed   bool // fragment is loaded
	err      error
}

// Follow analyses the code from rva, taking the table's word for the frame there.
func (f *Function) Follow(t *table.Table, rva uint32) error {
	f.program.startAt(t, rva, false)
	f.listed = false
	answer, err := f.entryAnswer(rva)
	if err != nil {
		return err
	}
	// A breakpoint at the very start is followed by the function, and not by other code as one further on may be.
	if entry, ok := t.Lookup(rva); ok {
		code := t.Bytes(rva)
		for ; len(code) > 0 && code[0] == int3 && rva+1 < entry.End; code = code[1:] {
			rva++
		}
	}
	return f.FromEntry(&f.program, rva, &answer.Rule, answer.Depth)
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
	if !f.listed || !f.fragment.Entry.Contains(rva) {
		entry, ok := f.program.Lookup(rva)
		if !ok {
			return nil, nil
		}
		f.listed, f.err = true, f.fragment.Load(f.program.Table, entry)
	}
	if f.err != nil {
		return nil, f.err
	}
	return &f.fragment, nil
}

// fromLikelyStart guesses the rule in code that has no entry and never returns.
// It takes the function to start after the nearest padding before rva.
func (f *Function) fromLikelyStart(t *table.Table, rva uint32) (r rule.Rule, ok bool) {
	const alignment, maxDistance = 16, 4096
	gap, _ := t.Gap(rva)
	start := rva &^ (alignment - 1)
	for ; start > gap && rva-start < maxDistance; start -= alignment {
		if before := t.Bytes(start - 1); len(before) > 0 && before[0] == int3 {
			break
		}
	}
	f.TrustAlignment = true
	defer func() { f.TrustAlignment = false }()
	if f.Follow(t, max(start, gap)) != nil {
		return r, false
	}
	for n, state := range f.All() {
		if n.RVA == rva {
			ok = state.Rule(&r)
			return r, ok
		}
	}
	return r, false
}

const int3 = 0xcc

// toExit finds the rule at rva from the way that the code goes on.
func (f *Function) toExit(t *table.Table, rva uint32) (rule.Rule, flow.Evidence) {
	f.program.startAt(t, rva, true)
	var r rule.Rule
	evidence := f.ToExit(&f.program, rva, f.program.beyond, &r)
	return r, evidence
}
