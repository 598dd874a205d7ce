package resolve

import (
	"cmp"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A survey is what following a function from its start shows of its table, in order of address.
type survey []judgedRange

// A judgedRange is a run of instructions with one verdict.
type judgedRange struct {
	begin, end uint32
	verdict    verdict
	rule       rule.Rule // where the verdict is tableIncomplete or tableWrong
}

type verdict uint8

const (
	unreached       verdict = iota
	tableTrue               // the code bears the table out
	tableIncomplete         // the table is true, but silent on registers that have changed
	tableWrong              // the code gives another rule
	frameLost               // the table is wrong, and the code up to here gives no rule
	disputed                // the table seems wrong, but so may be what the analysis assumed
)

// after returns the index of the first range that begins after rva.
func (s survey) after(rva uint32) int {
	return sort.Search(len(s), func(i int) bool { return s[i].begin > rva })
}

func (s survey) at(rva uint32) judgedRange {
	if i := s.after(rva); i > 0 && rva < s[i-1].end {
		return s[i-1]
	}
	return judgedRange{}
}

// nextStart returns where the first range after rva starts, or limit if that is sooner.
func (s survey) nextStart(rva, limit uint32) uint32 {
	if i := s.after(rva); i < len(s) {
		return min(s[i].begin, limit)
	}
	return limit
}

// with adds one instruction.
func (s survey) with(n *flow.Node, v verdict, r *rule.Rule) survey {
	if len(s) > 0 {
		if last := &s[len(s)-1]; last.end == n.RVA && last.verdict == v && last.rule.Equal(r) {
			last.end = n.End()
			return s
		}
	}
	return append(s, judgedRange{n.RVA, n.End(), v, r.Clone()})
}

// survey follows the function that starts at rva.
func (f *Function) survey(t *table.Table, start uint32) survey {
	if f.Follow(t, start) != nil {
		return nil
	}
	fragment, _ := f.FragmentAt(start)
	described := fragment != nil && fragment.Described()
	if fragment != nil && !described && f.followFromTrueStart(t, start) != nil {
		return nil
	}
	var (
		found                      survey
		r                          rule.Rule
		returns, returnsUnbalanced bool
	)
	for n, state := range f.All() {
		if _, known := state.Depth(xdata.RSP); known && n.Exit == flow.Returns && !state.Balanced() {
			returnsUnbalanced = true
		}
		// Go's stack check ends in "call morestack; jmp start", which is a tail call of the function itself.
		startsOver := n.Op == x86.Jump && n.Target() == start
		returns = returns || n.Exit.GoesOn() || startsOver
		found = found.with(n, f.judge(n, state, &r), &r)
	}
	if returnsUnbalanced && !described {
		return nil // the start was the middle of some function
	}
	// The analysis assumed that a call led here. Exception dispatchers and
	// the like are entered otherwise, and show it by never returning.
	for i := range found {
		if found[i].verdict >= tableWrong && described && !returns {
			found[i].verdict = disputed
		}
	}
	slices.SortFunc(found, func(a, b judgedRange) int { return cmp.Compare(a.begin, b.begin) })
	return found
}

// followFromTrueStart follows a function again if it seems to return with changed registers.
// OpenSSL's entries start after "mov [rsp+8], rdi; mov [rsp+16], rsi", which show only in how they are restored.
func (f *Function) followFromTrueStart(t *table.Table, start uint32) error {
	if !f.returnsChangedRegisters() {
		return nil
	}
	r, evidence := f.toExit(t, start)
	if evidence != flow.Proven || r.Frame.Indirect || r.Frame.Offset != rule.Leaf().Frame.Offset {
		r = rule.Leaf()
	}
	r.Saves = slices.DeleteFunc(r.Saves, func(s rule.Save) bool { return s.Where != rule.InMemory || s.Base != rule.CFA })
	f.program.startAt(t, start, false)
	return f.FromEntry(&f.program, start, &r, r.Frame.Offset)
}

func (f *Function) returnsChangedRegisters() bool {
	for n, state := range f.All() {
		if n.Exit == flow.Returns && state.Changed() != 0 {
			return true
		}
	}
	return false
}

// judge returns the verdict on one instruction, and makes r the rule that goes with it.
func (f *Function) judge(n *flow.Node, state *flow.State, r *rule.Rule) verdict {
	*r = rule.Rule{Saves: r.Saves[:0]}
	answer, err := f.AnswerAt(n.RVA)
	if err != nil {
		return unreached
	}
	d := state.Compare(&answer.Rule)
	if !d.Matters() {
		return tableTrue
	}
	if !d.Frame && d.Misplaced&flow.Nonvolatile == 0 {
		r.Frame, r.Machine, r.Saves = answer.Frame, answer.Machine, append(r.Saves, answer.Saves...)
		for reg := range flow.Registers(d.Unsaved) {
			r.Set(state.Locate(reg))
		}
		return tableIncomplete
	}
	// A call's rule must hold throughout the call, so one that RAX gives is the last resort.
	holdsThroughout := n.IsCall() && f.StateAfter(n, state).Rule(r)
	if !holdsThroughout && !state.Rule(r) {
		return frameLost
	}
	r.Machine = answer.Machine
	return tableWrong
}
