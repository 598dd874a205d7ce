package resolve

import (
	"github.com/unwind64/unwind64/internal/flow"
	"github.com/unwind64/unwind64/internal/rule"
	"github.com/unwind64/unwind64/internal/table"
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

// toExit finds the rule at rva from the way that the code goes on.
func (f *Function) toExit(t *table.Table, rva uint32) (rule.Rule, flow.Evidence) {
	f.program.startAt(t, rva, true)
	var r rule.Rule
	evidence := f.ToExit(&f.program, rva, f.program.beyond, &r)
	return r, evidence
}
