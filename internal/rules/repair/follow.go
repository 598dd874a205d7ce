package repair

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file follows one function, and tells whether its code can be taken at its word.

// follow analyses a function, and the code in its entries that no path leads to.
func (g *gatherer) follow(start uint32) error {
	if err := g.code.Follow(g.table, start); err != nil {
		return err
	}
	for range maxInnerDepth {
		if !g.followInner(start) {
			break
		}
	}
	for _, entry := range g.fragments[start] {
		place := ownPlace(entry)
		for rva := range g.code.Unreached(place) {
			_, _ = g.code.Resume(place, rva) // it keeps the rule that it has
		}
	}
	return g.code.Err()
}

func ownPlace(entry xdata.Function) flow.Place {
	return flow.Place{Begin: entry.Begin, End: entry.End, Relation: flow.Own}
}

// followInner follows the code in a function's entries that only its calls lead to, and reports whether there was any.
func (g *gatherer) followInner(start uint32) bool {
	if len(g.fragments[start]) == 0 {
		return false
	}
	var called []uint32
	reached := map[uint32]bool{}
	for n := range g.code.All() {
		reached[n.RVA] = true
		if n.Op == x86.Call {
			called = append(called, n.Target())
		}
	}
	found := false
	for _, rva := range called {
		entry, listed := g.table.Lookup(rva)
		if !listed || reached[rva] {
			continue
		}
		if primary, _ := table.Primary(g.table, entry); primary.Begin == start {
			reached[rva], g.inner[rva], found = true, true, true
			g.code.Enter(ownPlace(entry))
			_, _ = g.code.Assume(ownPlace(entry), rva, new(rule.Leaf()), wordSize) // follow returns the error
		}
	}
	return found
}

// obstacleAt says why no record can be true of a function that has an instruction, if that is so.
func (g *gatherer) obstacleAt(n *flow.Node, state *flow.State) (reason, mend string) {
	_, fixed := state.Depth(xdata.RSP)
	switch {
	case n.Assumed:
	case n.IsCall() && g.isDescribed(n.RVA) && !state.Rule(new(rule.Rule)):
		// libffi builds a frame by hand in its caller's buffer, and its record is true of that.
		return "nothing here tells where the return address is, so the record may be right", "Check it by hand."
	case n.Exit == flow.Undecodable:
		return "this instruction is not known, so the code cannot be followed", "Write its directives by hand."
	case n.Exit == flow.Returns && fixed && !n.LeavesBalanced():
		return "the function returns here with RSP not where it was at its start", "Free just what was allocated."
	}
	return "", ""
}

// hidesCases reports whether an instruction outside any entry jumps, with a frame, to places that are not known.
// In an entry, the code that no path leads to keeps the rule that it has.
func (g *gatherer) hidesCases(n *flow.Node, state *flow.State) bool {
	if n.Exit != flow.Unresolved || n.LeavesBalanced() {
		return false
	}
	_, listed := g.table.Lookup(n.RVA)
	return !listed && state.Rule(new(rule.Rule))
}

// handMadeFrame finds a call at which the frame register points to another stack, in a function that never returns
// and so need not have been called. Wine's KiUserExceptionDispatcher leads the unwinder to the fault that way:
//
//	mov rcx, [rsp+0x98]; mov [rcx-8], rdx; lea rbp, [rcx-0x20]; call dispatch_exception; int3
func (g *gatherer) handMadeFrame() (rva uint32, found bool) {
	for n, state := range g.code.All() {
		if n.LeavesBalanced() {
			return 0, false
		}
		if !n.IsCall() || !g.isDescribed(n.RVA) {
			continue
		}
		fragment, _ := g.code.FragmentAt(n.RVA)
		base := fragment.Body().Frame.Base
		if _, isOnStack := state.Depth(base); base != xdata.RSP && !isOnStack {
			rva, found = n.RVA, true
		}
	}
	return rva, found
}

func (g *gatherer) isDescribed(rva uint32) bool {
	fragment, _ := g.code.FragmentAt(rva)
	return fragment != nil && fragment.Described()
}
