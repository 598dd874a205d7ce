package flow

import (
	"iter"

	"github.com/unwind64/unwind64/internal/rules/x86"
)

// A Replay goes through the instructions that a run has reached, in no order of address. A run keeps a state only
// for each block, and a replay works out the others when they are asked for. It is valid until the next run or replay.
type Replay struct {
	// Node is the current instruction.
	Node *Node

	analysis  *Analysis
	nextBlock int

	recent   *State // the last state that is known: the block's own, or the analysis' scratch one
	recentAt *Node  // the instruction that it holds before
	touched  uint64 // by the instructions from there up to Node
}

// Replay returns a replay that stands before the first instruction.
func (a *Analysis) Replay() *Replay { return &Replay{analysis: a} }

// Next moves on to the next instruction, and reports whether there is one.
func (r *Replay) Next() bool {
	a := r.analysis
	if r.Node == nil || a.endsBlock(r.Node) {
		return r.enterNextBlock()
	}
	r.touched |= r.Node.touched
	r.Node = &a.nodes[r.Node.next]
	return true
}

func (r *Replay) enterNextBlock() bool {
	a := r.analysis
	if r.nextBlock == len(a.blocks) {
		return false
	}
	b := &a.blocks[r.nextBlock]
	r.nextBlock++
	r.Node = &a.nodes[b.first]
	r.recent, r.recentAt, r.touched = &b.State, r.Node, 0
	r.recent.unsteady = a.assumedCases
	return true
}

func (a *Analysis) endsBlock(n *Node) bool {
	return n.next == none || a.nodes[n.next].block != none || a.nodes[n.next].Assumed != n.Assumed
}

// State returns the state before the current instruction. It must not be changed, and is valid until the next call.
func (r *Replay) State() *State {
	a := r.analysis
	if r.recentAt != r.Node && r.recent != &a.state {
		a.state.copyFrom(r.recent)
		r.recent = &a.state
	}
	for ; r.recentAt != r.Node; r.recentAt = &a.nodes[r.recentAt.next] {
		a.step(r.recent, r.recentAt)
		if r.recentAt.Op == x86.Branch {
			a.learn(r.recent, r.recentAt, false)
		}
	}
	r.touched = 0
	return r.recent
}

// Frame returns nil if a rule is untrue at the current instruction. Otherwise it returns a state with the same RSP and
// slots as the one there, which is often an earlier one. That spares the steps through most of a function's body.
func (r *Replay) Frame(c *Comparer) *State {
	if r.touched&c.watched != 0 {
		r.State()
	}
	if c.trueAt != r.recentAt {
		if c.Compare(r.recent) != (Difference{}) {
			return nil
		}
		c.trueAt = r.recentAt
	}
	return r.recent
}

// A Watch tells for how long a state's difference from a rule lasts. The zero Watch never holds.
type Watch struct {
	since   *Node
	watched uint64
}

// Watch returns a watch from the current instruction on.
func (r *Replay) Watch(c *Comparer) Watch {
	watched, ok := c.watchedIn(r.State())
	if !ok {
		return Watch{}
	}
	return Watch{r.Node, watched}
}

// Held returns the state where a watch began, or nil if what it watches has been touched, or a later state asked for.
func (r *Replay) Held(w Watch) *State {
	if r.recentAt != w.since || r.touched&w.watched != 0 {
		return nil
	}
	return r.recent
}

// All yields each instruction that was reached with the state before it, in no
// order of address. Both are valid until the next is yielded.
func (a *Analysis) All() iter.Seq2[*Node, *State] {
	return func(yield func(*Node, *State) bool) {
		for r := a.Replay(); r.Next(); {
			if !yield(r.Node, r.State()) {
				return
			}
		}
	}
}
