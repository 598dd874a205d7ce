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
type survey []stretch

// A stretch is a run of instructions with one standing.
type stretch struct {
	begin, end uint32
	standing   standing
	rule       rule.Rule // if corrected or completed
}

type standing uint8

const (
	unreached standing = iota
	confirmed          // the table is true
	completed          // the table is true, but silent on registers that have changed
	corrected          // the table is wrong, and the code gives the rule
	lost               // the table is wrong, and the code up to here gives no rule
	disputed           // the table seems wrong, but so may be what the analysis assumed
)

func (s survey) at(rva uint32) stretch {
	i := sort.Search(len(s), func(i int) bool { return s[i].begin > rva })
	if i == 0 || rva >= s[i-1].end {
		return stretch{}
	}
	return s[i-1]
}

// nextStart returns where the first stretch after rva starts, or limit if that is sooner.
func (s survey) nextStart(rva, limit uint32) uint32 {
	if i := sort.Search(len(s), func(i int) bool { return s[i].begin > rva }); i < len(s) {
		return min(s[i].begin, limit)
	}
	return limit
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
		found            survey
		current          stretch
		returns, refuted bool
	)
	for n, state := range f.All() {
		if _, known := state.Depth(xdata.RSP); known && n.Exit == flow.Returns && !state.Balanced() {
			refuted = true
		}
		returns = returns || n.Exit.GoesOn() || n.Op == x86.Jump && n.Target() == start

		f.judge(n, state, &current)
		if last := len(found) - 1; last >= 0 && found[last].end == n.RVA && found[last].standing == current.standing && found[last].rule.Equal(&current.rule) {
			found[last].end = n.End()
		} else {
			found = append(found, stretch{n.RVA, n.End(), current.standing, current.rule.Clone()})
		}
	}
	// The analysis assumed that a call led here. Exception dispatchers and
	// the like are entered otherwise, and show it by never returning.
	if refuted && !described {
		return nil
	}
	for i := range found {
		if found[i].standing >= corrected && described && !returns {
			found[i].standing = disputed
		}
	}
	slices.SortFunc(found, func(a, b stretch) int { return cmp.Compare(a.begin, b.begin) })
	return found
}

// followFromTrueStart follows a function again if it seems to return with
// changed registers. Its entry may start after the instructions that save
// them, which then show only in how they are restored.
func (f *Function) followFromTrueStart(t *table.Table, start uint32) error {
	unrestored := false
	for n, state := range f.All() {
		unrestored = unrestored || n.Exit == flow.Returns && state.Changed() != 0
	}
	if !unrestored {
		return nil
	}
	r, evidence := f.toExit(t, start)
	r.Saves = slices.DeleteFunc(r.Saves, func(s rule.Save) bool { return s.Where != rule.InMemory || s.Base != rule.CFA })
	if evidence != flow.Proven || r.Frame.Indirect || r.Frame.Offset != rule.Leaf().Frame.Offset {
		r = rule.Leaf()
	}
	f.program.startAt(t, start, false)
	return f.FromEntry(&f.program, start, &r, r.Frame.Offset)
}

// judge sets the standing and rule of one instruction.
func (f *Function) judge(n *flow.Node, state *flow.State, s *stretch) {
	s.standing, s.rule = unreached, rule.Rule{Saves: s.rule.Saves[:0]}
	answer, err := f.AnswerAt(n.RVA)
	if err != nil {
		return
	}
	switch d := state.Compare(&answer.Rule); {
	case !d.Matters():
		s.standing = confirmed
	case !d.Frame && d.Misplaced&flow.Nonvolatile == 0:
		s.standing, s.rule.Frame, s.rule.Machine = completed, answer.Frame, answer.Machine
		s.rule.Saves = append(s.rule.Saves, answer.Saves...)
		for reg := range flow.Registers(d.Unsaved) {
			s.rule.Set(state.Locate(reg))
		}
	case n.IsCall() && f.StateAfter(n, state).Rule(&s.rule), state.Rule(&s.rule): // a call's rule must hold throughout the call
		s.standing, s.rule.Machine = corrected, answer.Machine
	default:
		s.standing = lost
	}
}
