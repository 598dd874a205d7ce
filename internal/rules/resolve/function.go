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
	loaded   bool // fragment holds an entry of this program
	err      error
	inBody   flow.Comparer // for the fragment's body
	// interrupted means that the function starts under a machine frame, and not by a call.
	interrupted bool
	unsized     [2]uint32 // the begin and end of such a prolog
	ahead       *Function // for looking beyond a call while this one is under way

	ranges []judgedRange // for a survey to grow in
	// judgesAll has a survey judge each instruction anew, for the test that holds the short way to that.
	judgesAll bool
}

// Follow analyses the code from rva, taking the table's word for the frame there.
func (f *Function) Follow(t *table.Table, rva uint32) error {
	f.program.startAt(t, rva, false)
	f.loaded = false
	answer, err := f.entryAnswer(rva)
	if err != nil {
		return err
	}
	f.unsized = [2]uint32{rva, rva}
	if f.loaded && rva == f.fragment.Entry.Begin {
		f.unsized[1] += unsizedProlog(t, &f.fragment)
	}
	if f.InUnsizedProlog(rva) {
		answer = &leafAnswer
	}
	f.interrupted = answer.Machine
	if f.Tabled == nil {
		f.Tabled, f.OtherFunction = f.tabled, f.isOtherFunction
	}
	return f.FromEntry(&f.program, pastLeadingBreakpoints(t, rva), &answer.Rule, answer.Depth)
}

// InUnsizedProlog reports whether an instruction of the function that was followed lies in a prolog
// that its record gives a size of 0.
func (f *Function) InUnsizedProlog(rva uint32) bool { return f.unsized[0] <= rva && rva < f.unsized[1] }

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

// TrueInBody returns a state with the frame of a replay's instruction, if that lies in the body of the
// fragment that was last asked about, and the table is true there. Otherwise it returns nil.
func (f *Function) TrueInBody(r *flow.Replay) *flow.State {
	if !f.IsInBody(r.Node) {
		return nil
	}
	return r.Frame(&f.inBody)
}

// WatchBody is flow.Replay.Watch for the body of the fragment that was last asked about.
func (f *Function) WatchBody(r *flow.Replay) flow.Watch { return r.Watch(&f.inBody) }

// IsInBody reports whether the rule at an instruction is that of the body of the fragment that was last asked about.
func (f *Function) IsInBody(n *flow.Node) bool {
	return f.loaded && f.err == nil && f.fragment.IsPastPrologs(n.RVA) && !f.fragment.MayBeInEpilog(&n.Inst)
}

// CompareAt returns what AnswerAt does for an instruction that was reached, and where that is untrue of its state.
func (f *Function) CompareAt(n *flow.Node, state *flow.State) (*table.Answer, flow.Difference, error) {
	fragment, err := f.FragmentAt(n.RVA)
	answer := &leafAnswer
	switch {
	case fragment == nil:
	case fragment.MayBeInEpilog(&n.Inst):
		answer, err = fragment.At(n.RVA)
	default:
		answer, err = fragment.OutsideEpilog(n.RVA)
	}
	switch {
	case err != nil:
		return nil, flow.Difference{}, err
	case answer == f.fragment.Body():
		return answer, f.inBody.Compare(state), nil
	}
	return answer, state.Compare(&answer.Rule), nil
}

// StartsFunction reports whether a call can arrive at the start of the entry that holds an address.
func (f *Function) StartsFunction(t *table.Table, rva uint32) bool {
	entry, listed := t.Lookup(rva)
	return listed && f.program.probe.Load(t, entry) == nil && isEnteredByCall(t, &f.program.probe)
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
		f.inBody.Reset(&f.fragment.Body().Rule)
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

// tabled returns the table's rule outside any epilog, or nil. It leaves the result of AnswerAt valid.
func (f *Function) tabled(rva uint32) *rule.Rule {
	if _, listed := f.program.Lookup(rva); !listed {
		return nil
	}
	return f.program.beyond(rva)
}

func (f *Function) isOtherFunction(rva uint32) bool {
	if _, listed := f.program.Lookup(rva); listed {
		return false
	}
	if f.ahead == nil {
		f.ahead = new(Function)
	}
	found := f.ahead.ReturnsAsFunction(f.program.Table, rva)
	f.Steps += f.ahead.Steps
	return found
}

// MayBeRestored reports whether a register that the analysis has lost may hold its first value all the
// same: the table has it saved in the body, and expects it back by now.
func (f *Function) MayBeRestored(n *flow.Node, state *flow.State, reg xdata.Reg) bool {
	fragment, _ := f.FragmentAt(n.RVA)
	if fragment == nil || state.Destroyed(reg) {
		return false
	}
	_, saved := fragment.Body().Find(reg)
	return saved && fragment.PrologOffset(n.RVA) > uint32(fragment.Chain[0].Info.PrologSize)
}
