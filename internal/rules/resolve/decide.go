package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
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
	// noGuesses spares the work that can give only a guess.
	noGuesses bool
	// noRivals spares the work that can give only a rival to a record's frame, for a stack to decide on.
	noRivals bool
	// resumesSearch lets one search for a function's start go on from the last, which was in the same image.
	resumesSearch bool
	search        startSearch
}

// listed decides an instruction of d.fragment, given its function's survey.
func (d *decider) listed(q question, s survey) (Result, error) {
	result, err := byTable(&d.fragment, q)
	if err != nil {
		return d.unreadable(q, err)
	}
	found := s.at(q.inside())
	switch found.verdict {
	case tableStands:
	case tableIncomplete:
		d.complete(&result, *found.rule, s.midway)
	case savesWrong, frameWrong:
		result.overrule(*found.rule, Refuted)
	case contested:
		result.overrule(*found.rule, Open)
	case suspect:
		result.Rival, result.Contest = *found.rule, Open
	case madeUp:
		result.MadeUp = true
	case frameLost:
		d.weighLostFrame(q, &result)
	case otherStack:
		d.weighOtherStack(q, &result, &found)
	case unreached:
		d.weighUnreached(q, &result, s.discredited)
	}
	return result, nil
}

// overrule puts a rule from the code in the place of the table's, which becomes its rival.
func (r *Result) overrule(byCode rule.Rule, contest Contest) {
	r.Rule, r.Rival, r.Source, r.Contest = byCode, r.Rule, FromCode, contest
}

// complete adds the registers that the table is silent on.
func (d *decider) complete(result *Result, completed rule.Rule, midway bool) {
	if !d.fragment.InGoABI() && !midway {
		result.Rule = completed
		return
	}
	// Go's convention lets a function change any register, so its record is whole. And a path from
	// midway is not sure to show what the caller's value was. Either way, that value is unknown.
	for _, save := range completed.Saves {
		if _, tabled := result.Find(save.Reg); !tabled {
			result.Clobbered |= 1 << save.Reg
		}
	}
}

// weighLostFrame decides an instruction where the table is known to be wrong, so that weak evidence is still the best.
func (d *decider) weighLostFrame(q question, result *Result) {
	switch r, evidence := d.byExits(q); {
	case evidence == flow.NoEvidence:
		result.Guess = true
	case !r.Equal(&result.Rule):
		result.overrule(r, Refuted)
		result.Guess = evidence < flow.Proven
	}
}

// weighOtherStack decides an instruction after "mov rsp, [rcx]". That may bring back the function's own RSP,
// for which the table holds, or switch to another stack, as longjmp and fibers do.
func (d *decider) weighOtherStack(q question, result *Result, found *judgedRange) {
	r, evidence := *found.rule, flow.Proven
	if !found.hasRule() {
		r, evidence = d.byExits(q)
	}
	switch {
	case evidence != flow.Proven:
		result.Guess = true
	case !r.SameFrame(&result.Rule):
		result.Rival, result.Contest = r, RivalLikelier
	}
}

// weighUnreached decides an instruction that no sure path leads to: in a landing pad, in a
// case of a switch that was not understood, or in one of several functions that share an entry.
func (d *decider) weighUnreached(q question, result *Result, discredited bool) {
	described := d.fragment.Described()
	if d.noRivals && described && !discredited && !result.IsLeaf() {
		return
	}
	// What follows a call cannot speak against a record that is otherwise sound.
	d.code.StopAtCalls = described && !discredited && !isOfV8(&d.fragment)
	r, evidence := d.byExits(q)
	d.code.StopAtCalls = false
	switch {
	case evidence == flow.NoEvidence || r.Equal(&result.Rule):
		// Nothing speaks against the table.
	case evidence == flow.Dispatches && isOfV8(&d.fragment) && refutes(&r, &result.Rule):
		// V8's code without a frame ends in "jmp rcx", and so does a switch within a frame.
		result.Rival, result.Contest = r, RivalGuessed
	case described && (evidence != flow.Proven || !refutes(&r, &result.Rule)):
		// That is too little to hold against a record.
	case discredited:
		// V8 has one record, "push rbp; mov rbp, rsp", for all its builtins, and many have no frame.
		// Assemblers write an empty one where the source has no directives.
		result.overrule(r, Refuted)
		result.Guess = evidence < flow.Proven
	default:
		result.Rival, result.Contest = r, RivalLikelier
	}
}

// isOfV8 reports whether a fragment has the record that V8 gives its builtins: that of "push rbp; mov rbp, rsp", with a
// handler for the search pass alone. V8 starts an entry wherever a builtin makes such a frame, and ends it at the next
// such place. So the entry also holds code that has no frame.
func isOfV8(f *table.Fragment) bool {
	return f.LinksRBP() && f.Chain[0].Info.Flags == xdata.FlagExceptionHandler && !f.InGoABI()
}

// refutes reports whether a rule from the code cannot hold together with one from the table.
func refutes(code, tabled *rule.Rule) bool {
	switch {
	case code.Machine != tabled.Machine:
		// A way out by "ret" says nothing of a machine frame.
		return false
	case code.Popped || code.Frame.Base == tabled.Frame.Base:
		return !code.SameFrame(tabled)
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
	return d.unlisted(q, survey{})
}

// unlisted decides an instruction that has no entry, given its function's survey if that is at hand.
func (d *decider) unlisted(q question, s survey) (Result, error) {
	result, err := d.asLeaf(q.rva)
	if err != nil {
		return Result{}, err
	}
	if !d.Sorted.Executable(q.inside()) {
		return Result{}, errNotCode
	}
	if result.takeSurveyed(s.at(q.inside())) {
		return result, nil
	}
	r, evidence := d.byExits(q)
	if d.leavesQuestions(&r, evidence) {
		if around := d.surveyAround(q.inside()); result.takeSurveyed(around.at(q.inside())) {
			result.Weak = around.mayHaveFrame && result.IsLeaf()
			result.Guess = result.Weak && q.isReturn // a function that calls is no leaf
			return result, nil
		}
	}
	found := evidence != flow.NoEvidence
	if !found && !d.tableOnly && !d.noGuesses {
		r, found = d.code.fromLikelyStart(d.Sorted, d.instructionOf(q))
	}
	if found && !r.IsLeaf() {
		result.Rule, result.Source = r, FromCode
	}
	// With no frame, "jmp rax" is a thunk or a leaf's switch, and the rule is the same for both.
	result.Weak = evidence == flow.Dispatches && result.Source == FromLeaf && !q.isReturn
	result.Guess = evidence != flow.Proven && !result.Weak
	return result, nil
}

// takeSurveyed gives a result for unlisted code the rule that a survey found, and reports whether there was one.
func (r *Result) takeSurveyed(found judgedRange) bool {
	switch found.verdict {
	case tableIncomplete, savesWrong, frameWrong:
		r.Rule, r.Source = *found.rule, FromCode
		return true
	}
	return found.verdict == tableStands
}

// leavesQuestions reports whether the exits that were just followed tell less than the function's start would.
func (d *decider) leavesQuestions(r *rule.Rule, evidence flow.Evidence) bool {
	if d.tableOnly {
		return false
	}
	if evidence != flow.Proven || d.code.MayAlias() {
		return true
	}
	for _, save := range r.Saves {
		if save.Where == rule.Lost {
			return true
		}
	}
	return false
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
