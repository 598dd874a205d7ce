package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A verdict is what following a function from its start shows of the table at one instruction.
type verdict uint8

const (
	unreached       verdict = iota
	tableStands             // the code bears the table out, or cannot refute it
	tableIncomplete         // the table is true, but silent on registers that have changed
	savesWrong              // the frame is right, and the code has some register elsewhere
	frameWrong              // the code has another frame
	frameLost               // the table is wrong, and the code up to here gives no rule
	contested               // like frameWrong, unless no call led to the function
	suspect                 // the code has another frame, on a path that may not exist
	otherStack              // RSP comes from a place that is not tracked
	madeUp                  // the table describes a frame that the function has built by hand
)

// A judge gives the verdicts of one survey.
type judge struct {
	*Function
	start             uint32
	listed, described bool
	rule              rule.Rule // that goes with the last verdict

	// What is known once all instructions have been seen.
	discredited, returns, returnsUnbalanced bool
}

func (j *judge) noteExit(n *flow.Node, state *flow.State) {
	// Go's stack check ends in "call morestack; jmp start", which is a tail call of the function itself.
	startsOver := n.Op == x86.Jump && n.Target() == j.start
	if n.Exit.GoesOn() || startsOver {
		j.returns = true
	}
	if _, known := state.Depth(xdata.RSP); known && n.Exit == flow.Returns && !n.Assumed && !n.LeavesBalanced() {
		j.returnsUnbalanced = true
	}
}

// verdictOn returns the verdict on one instruction by itself, and sets j.rule.
func (j *judge) verdictOn(n *flow.Node, state *flow.State) verdict {
	j.rule = rule.Rule{Saves: j.rule.Saves[:0]}
	answer, d, err := j.CompareAt(n, state)
	if err != nil {
		return unreached
	}
	switch {
	case !d.Matters():
		return tableStands
	case n.Assumed && !j.onlyClobbers(n, d):
		// A jump table that was read too far may have led here.
		return unreached
	case answer.Machine && !j.interrupted:
		// The function has built a machine frame, so that an unwinder skips its true callers.
		// Wine's call_consolidate_callback does. The code knows nothing of the frame that it leads to.
		return tableStands
	case !d.Frame:
		return j.verdictOnSaves(n, state, answer, d)
	}
	return j.verdictOnFrame(n, state, answer)
}

// onlyClobbers reports whether a difference is only that Go's convention lets a function change any register.
func (j *judge) onlyClobbers(n *flow.Node, d flow.Difference) bool {
	fragment, _ := j.FragmentAt(n.RVA)
	return !d.Frame && d.Misplaced == 0 && fragment != nil && fragment.InGoABI()
}

func (j *judge) verdictOnSaves(n *flow.Node, state *flow.State, answer *table.Answer, d flow.Difference) verdict {
	r := &j.rule
	r.Frame, r.Machine, r.Saves = answer.Frame, answer.Machine, append(r.Saves, answer.Saves...)
	v := tableStands
	traceable := state.Traceable()
	for reg := range flow.Registers(d.Unsaved) {
		found := rule.Save{Reg: reg, Where: rule.Lost}
		if traceable&(1<<reg) != 0 {
			found = state.Locate(reg)
		}
		if found.Where != rule.Lost || !j.MayBeRestored(n, state, reg) {
			r.Set(found)
			v = tableIncomplete
		}
	}
	for reg := range flow.Registers(d.Misplaced & flow.Nonvolatile) {
		found := state.Locate(reg)
		// Failing to find a register is no proof that its slot is wrong.
		if shown := found.Where != rule.Lost || state.Destroyed(reg); !shown || !j.Proves(n, state) {
			continue
		}
		r.Set(found)
		if state.Changed()&(1<<reg) == 0 && found.Where != rule.InMemory {
			r.Unset(reg)
		}
		v = savesWrong
	}
	if v == tableStands {
		*r = rule.Rule{Saves: r.Saves[:0]}
	}
	return v
}

func (j *judge) verdictOnFrame(n *flow.Node, state *flow.State, answer *table.Answer) verdict {
	// A call's rule must hold throughout the call, so one that RAX gives is the last resort.
	holdsThroughout := n.IsCall() && j.StateAfter(n, state).Rule(&j.rule)
	if holdsThroughout || state.Rule(&j.rule) {
		j.rule.Machine = j.interrupted
	} else {
		j.rule = rule.Rule{Saves: j.rule.Saves[:0]}
	}
	switch {
	case buildsFrame(n, state, answer):
		return madeUp
	case answer.Frame.Base == xdata.RSP && j.LostTrack(state):
		return otherStack
	case !j.Proves(n, state):
		return suspect
	case answer.Phase != table.Epilog && j.owns(n):
		j.discredited = true
	}
	return frameWrong
}

// owns reports whether an instruction is the function's own, and not in one whose tail it shares.
func (j *judge) owns(n *flow.Node) bool {
	fragment, _ := j.FragmentAt(n.RVA)
	return fragment == nil || fragment.Primary().Begin == j.start
}

// buildsFrame reports whether a call is made as Wine's exception and APC dispatchers make theirs. They write a
// return address below the interrupted RSP and point RBP at it, and their own RSP is not that of called code:
//
//	mov [rcx-8], rdx; mov [rcx-0x10], rbp; lea rbp, [rcx-0x10]; call dispatch
func buildsFrame(n *flow.Node, state *flow.State, answer *table.Answer) bool {
	base := answer.Frame.Base
	_, onOwnStack := state.Depth(base)
	if !n.IsCall() || state.Changed()&(1<<base) == 0 || onOwnStack {
		return false
	}
	const leastFrame = 0x30 // the return address, the home space, and alignment
	depth, fixed := state.Depth(xdata.RSP)
	return fixed && depth < leastFrame
}

// reconsider returns the verdict on a range in the light of the whole function.
func (j *judge) reconsider(found *judgedRange) verdict {
	v, worthDefending := found.verdict, j.listed && !j.discredited
	switch {
	case v == madeUp && j.returns:
		// It returns, so it was called after all.
		v = frameWrong
	case (v == suspect || v == otherStack) && !worthDefending:
		v = frameWrong
	case v == suspect && j.returnsUnbalanced:
		// A call that does not return has run into other code: "call abort; early_exit: ret".
		return tableStands
	}
	switch {
	case v == suspect && !found.hasRule():
		return unreached
	case v == frameWrong && !found.hasRule():
		return frameLost
	case v == frameWrong && j.described && !j.returns:
		// The survey assumed that a call led here, and only a return bears that out.
		return contested
	}
	return v
}
