package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

// This file is the one place that chooses between the table and the code.

// A question asks for the rule at an instruction, or during the call that returns to an address.
type question struct {
	rva      uint32
	isReturn bool
}

// inside returns an address within the instruction that is asked about.
func (q question) inside() uint32 {
	if q.isReturn {
		return q.rva - 1
	}
	return q.rva
}

// A decider is the scratch space for answering questions about one image.
type decider struct {
	*Image
	fragment table.Fragment // that holds the instruction
	code     Function
	// tableOnly forbids following any more code.
	tableOnly bool
}

// listed decides an instruction of d.fragment, given its function's survey.
func (d *decider) listed(q question, s survey) (Result, error) {
	result, err := byTable(&d.fragment, q)
	if err != nil {
		return d.unreadable(q, err)
	}
	switch found := s.at(q.inside()); found.verdict {
	case tableTrue:
	case tableIncomplete:
		result.Rule = found.rule
	case tableWrong:
		result.Rule, result.Source = found.rule, FromCode
	default:
		d.weighExits(q, &result, found.verdict)
	}
	return result, nil
}

// weighExits decides an instruction that following its function from the start did not.
func (d *decider) weighExits(q question, result *Result, surveyed verdict) {
	r, evidence := d.byExits(q)
	switch {
	case evidence == flow.NoEvidence:
		result.Guess, result.MadeUp = surveyed == frameLost, surveyed == disputed
	case r.Equal(&result.Rule):
		// The two agree.
	case !d.fragment.Described():
		// An empty record says no more than a missing one. Assemblers write it where the source has no directives.
		result.Rule, result.Source, result.Guess = r, FromCode, evidence < flow.Proven
	case evidence == flow.Proven && (surveyed != unreached || refutes(&r, &result.Rule)):
		// V8 has one record, "push rbp; mov rbp, rsp", for all its builtins, and many have no frame.
		result.Rule, result.Source = r, FromCode
	case surveyed == frameLost:
		// The table is known to be wrong, so weak evidence is still the best.
		result.Rule, result.Source, result.Guess = r, FromCode, true
	}
}

// refutes reports whether a rule from the code cannot hold together with one from the table.
func refutes(code, tabled *rule.Rule) bool {
	if code.Frame.Base == tabled.Frame.Base {
		return code.Frame != tabled.Frame
	}
	// A frame register that goes back to the caller untouched is the caller's.
	_, restored := code.Find(tabled.Frame.Base)
	return tabled.Frame.Base.Nonvolatile() && !restored
}

// unreadable decides an instruction whose record cannot be used. Cause is the error if the code shows nothing either.
func (d *decider) unreadable(q question, cause error) (Result, error) {
	if _, evidence := d.byExits(q); evidence == flow.NoEvidence {
		return Result{}, cause
	}
	return d.unlisted(q, nil)
}

// unlisted decides an instruction that has no entry, given its function's survey if its start is known.
func (d *decider) unlisted(q question, s survey) (Result, error) {
	result, err := d.asLeaf(q.rva)
	if err != nil {
		return Result{}, err
	}
	if !d.Sorted.Executable(q.inside()) {
		return Result{}, errNotCode
	}
	switch found := s.at(q.inside()); found.verdict {
	case tableTrue:
		return result, nil
	case tableIncomplete, tableWrong:
		result.Rule, result.Source = found.rule, FromCode
		return result, nil
	}
	r, evidence := d.byExits(q)
	found := evidence != flow.NoEvidence
	if !found && !d.tableOnly {
		r, found = d.code.fromLikelyStart(d.Sorted, d.instructionOf(q))
	}
	if found && !r.IsLeaf() {
		result.Rule, result.Source = r, FromCode
	}
	// With no frame, "jmp rax" is a thunk or a leaf's switch, and the rule is the same for both.
	isThunk := evidence == flow.Dispatches && result.Source == FromLeaf
	result.Guess = evidence != flow.Proven && !isThunk
	return result, nil
}

// byExits finds the rule from the way that the code goes on.
func (d *decider) byExits(q question) (rule.Rule, flow.Evidence) {
	if d.tableOnly {
		return rule.Rule{}, flow.NoEvidence
	}
	return d.code.toExit(d.Sorted, pastBreakpoint(d.Sorted, d.instructionOf(q)))
}

// instructionOf returns where the instruction that is asked about starts. For
// a return address that is its call, since what follows may be any other code.
func (d *decider) instructionOf(q question) uint32 {
	if !q.isReturn {
		return q.rva
	}
	for size := uint32(1); size <= min(q.rva, x86.MaxLen); size++ {
		var inst x86.Inst
		inst.Decode(d.Sorted.Bytes(q.rva - size))
		if inst.IsCall() && uint32(inst.Len) == size {
			return q.rva - size
		}
	}
	return q.rva
}

// pastBreakpoint steps over the first instruction of "int3; ret", which is ntdll's DbgBreakPoint.
func pastBreakpoint(t *table.Table, rva uint32) uint32 {
	var trap, next x86.Inst
	trap.Decode(t.Bytes(rva))
	next.Decode(t.Bytes(rva + uint32(trap.Len)))
	if trap.Op == x86.Trap && next.Op == x86.Return {
		return rva + uint32(trap.Len)
	}
	return rva
}
