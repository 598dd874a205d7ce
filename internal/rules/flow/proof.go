package flow

import (
	"iter"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
)

// This file tells the paths that are sure to exist from those that only may.

// Proves reports whether the state that a run from the entry has at an instruction can be held against the table.
// It can if a path without calls leads there. After a call, which may not return, the code may be anything; but
// if it goes on to leave with the whole frame gone, it is the function's own.
func (a *Analysis) Proves(n *Node, s *State) bool {
	return a.Reaches(n, s) && (!s.Called() || n.leadsOut)
}

// Reaches reports whether an instruction can run, since each call on the way to it is seen to return:
//
//	call f; test eax, eax; js fail; leave; ret; fail: call abort
//
// That proves nothing of RSP at fail, since f may pop its arguments.
func (a *Analysis) Reaches(n *Node, s *State) bool {
	if n.Assumed {
		return false
	}
	if !s.Called() {
		return true
	}
	if !a.marked {
		a.markWaysOut()
		a.markPastLastCalls()
		a.marked = true
	}
	return !n.pastLastCall
}

// LeavesBalanced reports whether control leaves the function at an instruction, with the whole frame gone.
func (n *Node) LeavesBalanced() bool {
	if n.Exit == Returns && n.Op == x86.JumpVia && n.sp == frameAddress { // it has popped the return address too
		return true
	}
	return n.Exit.GoesOn() && n.sp == value{symbol: origin}
}

// HasUnknownWaysIn reports whether some jump may lead to any instruction of the function.
func (a *Analysis) HasUnknownWaysIn() bool {
	for i := range a.nodes {
		if n := &a.nodes[i]; n.Exit == Unresolved && !n.LeavesBalanced() {
			return true
		}
	}
	return a.assumedCases
}

// successors yields the nodes that control may go to from n.
func (a *Analysis) successors(n *Node) iter.Seq[int32] {
	return func(yield func(int32) bool) {
		if n.next != none && n.Exit != NoReturn && !yield(n.next) {
			return
		}
		switch {
		case n.target == none:
		case n.Op != x86.JumpVia:
			yield(n.target)
		default:
			for _, target := range a.tables[n.target].targets {
				if !yield(target) {
					return
				}
			}
		}
	}
}

// An edge leads into a node. Those into one node are a list, linked by 1 + their index.
type edge struct{ from, next int32 }

// markWaysOut sets leadsOut in each node from which a path leaves balanced.
func (a *Analysis) markWaysOut() {
	edges, lastInto := a.edges[:0], make([]int32, len(a.nodes))
	var pending []int32
	for i := range a.nodes {
		n := &a.nodes[i]
		for next := range a.successors(n) {
			edges = append(edges, edge{n.index, lastInto[next]})
			lastInto[next] = int32(len(edges))
		}
		if n.LeavesBalanced() {
			n.leadsOut, pending = true, append(pending, n.index)
		}
	}
	a.edges = edges
	for len(pending) > 0 {
		last := len(pending) - 1
		i := pending[last]
		pending = pending[:last]
		for link := lastInto[i]; link != 0; link = edges[link-1].next {
			if n := &a.nodes[edges[link-1].from]; !n.leadsOut {
				n.leadsOut, pending = true, append(pending, n.index)
			}
		}
	}
}

// markPastLastCalls sets pastLastCall in each node that lies beyond a call from which no path leaves balanced.
func (a *Analysis) markPastLastCalls() {
	var pending []int32
	for i := range a.nodes {
		// A call that cannot return has no successor, but the nop that pads it may have been run.
		if n := &a.nodes[i]; n.IsCall() && n.next != none && !a.nodes[n.next].leadsOut {
			pending = append(pending, n.next)
		}
	}
	for len(pending) > 0 {
		last := len(pending) - 1
		n := &a.nodes[pending[last]]
		pending = pending[:last]
		if !n.pastLastCall {
			n.pastLastCall, pending = true, slices.AppendSeq(pending, a.successors(n))
		}
	}
}

// spares reports whether a store is taken never to run, because it would destroy a register where the table has
// it saved. Compilers unroll the copy into a small array for lengths that cannot occur, and such stores result.
func (a *Analysis) spares(s *State, n *Node, store slot) bool {
	if a.toExit || a.Tabled == nil {
		return false
	}
	from := int64(store.at.offset)
	for i := range s.slots {
		x := &s.slots[i]
		if !x.overlaps(store.at.symbol, from, from+int64(store.size)) || *x == store || !a.isTabled(s, n, x) {
			continue
		}
		if !a.clobbers[n.RVA] {
			a.noteSpared(n)
			return true
		}
		reg, _ := x.holds.register()
		s.destroyed |= 1 << reg
	}
	return false
}

// isTabled reports whether a slot holds a register that the table restores from there, and that still needs it.
func (a *Analysis) isTabled(s *State, n *Node, x *slot) bool {
	reg, ok := x.holds.register()
	if !ok || x.holds.offset != 0 || (Nonvolatile&^s.restored)&(1<<reg) == 0 || s.popped(x) {
		return false
	}
	r := a.Tabled(n.RVA)
	if r == nil {
		return false
	}
	save, ok := r.Find(reg)
	return ok && s.place(save) == x.at
}

func (a *Analysis) noteSpared(n *Node) {
	const maxSpared = 16 // each costs a search of the function
	if !n.Assumed && len(a.spared) < maxSpared && !slices.Contains(a.spared, n.index) {
		a.spared = append(a.spared, n.index)
	}
}

// findClobbers starts the run again if a store that was spared lies on every path through the function.
func (a *Analysis) findClobbers() {
	if a.restart || a.err != nil {
		return
	}
	for _, store := range a.spared {
		if !a.endsWithout(store) {
			a.clobbers[a.nodes[store].RVA] = true
			a.restart = true
		}
	}
}

// endsWithout reports whether a path from the start returns, or otherwise ends, without running through a node.
// In a function with no end, such as a main loop, a path that loops does as well.
func (a *Analysis) endsWithout(avoided int32) bool {
	a.Steps += len(a.nodes)
	seen := make([]bool, len(a.nodes))
	seen[avoided] = true
	endless := !slices.ContainsFunc(a.nodes, func(n Node) bool { return n.endsPath() })
	for pending := []int32{0}; len(pending) > 0; {
		last := len(pending) - 1
		n := &a.nodes[pending[last]]
		pending = pending[:last]
		if seen[n.index] {
			continue
		}
		seen[n.index] = true
		jumpsBack := n.Op != x86.JumpVia && n.target != none && n.target != avoided && n.Target() <= n.RVA
		if n.endsPath() || (endless && jumpsBack) {
			return true
		}
		pending = slices.AppendSeq(pending, a.successors(n))
	}
	return false
}

func (n *Node) endsPath() bool { return n.Exit != Stays || n.Op == x86.Trap }
