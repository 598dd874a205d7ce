package flow

import (
	"iter"

	"github.com/unwind64/unwind64/internal/rules/x86"
)

// All yields each instruction that was reached with the state before it, in no
// order of address. Both are valid until the next is yielded.
func (a *Analysis) All() iter.Seq2[*Node, *State] { return a.replay(false) }

// ofBlocksWithExits is like All, but may leave out instructions at which control does not leave.
func (a *Analysis) ofBlocksWithExits() iter.Seq2[*Node, *State] { return a.replay(true) }

func (a *Analysis) hasExit(b *block) bool {
	n := &a.nodes[b.first]
	for !n.Exit.GoesOn() && !a.endsBlock(n) {
		n = &a.nodes[n.next]
	}
	return n.Exit.GoesOn()
}

func (a *Analysis) replay(onlyExits bool) iter.Seq2[*Node, *State] {
	return func(yield func(*Node, *State) bool) {
		s := &a.state
		for index := range a.blocks {
			if onlyExits && !a.hasExit(&a.blocks[index]) {
				continue
			}
			s.copyFrom(&a.blocks[index].State)
			s.unsteady = a.assumedCases
			for n := &a.nodes[a.blocks[index].first]; ; n = &a.nodes[n.next] {
				if !yield(n, s) {
					return
				}
				if a.endsBlock(n) {
					break
				}
				a.step(s, n)
				a.learn(s, n, false)
			}
		}
	}
}

func (a *Analysis) endsBlock(n *Node) bool {
	return n.next == none || a.nodes[n.next].block != none || a.nodes[n.next].Assumed != n.Assumed
}

// StateAfter returns the state after an instruction that All has just yielded with s.
func (a *Analysis) StateAfter(n *Node, s *State) *State {
	a.after.copyFrom(s)
	a.step(&a.after, n)
	return &a.after
}

// LostTrack reports whether RSP is unknown in s only because it was copied from a place that is not tracked.
func (a *Analysis) LostTrack(s *State) bool {
	if !s.sp().isComputed() {
		return s.sp().symbol != origin && s.sp().symbol != varies
	}
	switch a.nodes[^s.sp().symbol].Op {
	case x86.Move, x86.Lea, x86.Leave, x86.Exchange, x86.Pop:
		return true
	}
	return false
}

// Err returns the error that cut the run short, or nil.
func (a *Analysis) Err() error { return a.err }

// At returns the instruction that was reached at rva, or nil.
func (a *Analysis) At(rva uint32) *Node {
	if i, ok := a.spanAt[a.program.Place(rva).Begin]; ok && a.spans[i].contains(rva) {
		if n := a.known(i, rva); n != none {
			return &a.nodes[n]
		}
	}
	return nil
}

// Successor returns the instruction that always follows n, or nil if there is no such one.
func (a *Analysis) Successor(n *Node) *Node {
	switch {
	case n.Op == x86.Jump && n.target != none:
		return &a.nodes[n.target]
	case n.next != none && n.Op != x86.Branch:
		return &a.nodes[n.next]
	}
	return nil
}
