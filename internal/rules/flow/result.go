package flow

import (
	"iter"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// All yields each instruction that was reached with the state before it, in no
// order of address. Both are valid until the next is yielded.
func (a *Analysis) All() iter.Seq2[*Node, *State] {
	return func(yield func(*Node, *State) bool) {
		s := &a.state
		for index := range a.blocks {
			s.copyFrom(&a.blocks[index].State)
			for n := &a.nodes[a.blocks[index].first]; ; {
				if !yield(n, s) {
					return
				}
				if n.next == none || a.nodes[n.next].block != none || a.nodes[n.next].Assumed != n.Assumed {
					break
				}
				a.step(s, n)
				n = &a.nodes[n.next]
			}
		}
	}
}

// StateAfter returns the state after an instruction that All has just yielded with s.
func (a *Analysis) StateAfter(n *Node, s *State) *State {
	a.after.copyFrom(s)
	a.step(&a.after, n)
	return &a.after
}

// LostTrack reports whether RSP is unknown in s only because it was copied from a place that is not tracked.
func (a *Analysis) LostTrack(s *State) bool {
	if s.sp().symbol >= 0 {
		return s.sp().symbol != origin && s.sp().symbol != varies
	}
	op := a.nodes[^s.sp().symbol].Op
	return op == x86.Move || op == x86.Lea || op == x86.Leave || op == x86.Exchange || op == x86.Pop
}

// Err returns the error that cut the run short, or nil.
func (a *Analysis) Err() error { return a.err }

// Enter adds a place to those that Entered yields.
func (a *Analysis) Enter(p Place) { a.enter(p) }

// Entered yields the places that control has entered, including those entered while it yields.
func (a *Analysis) Entered() iter.Seq[Place] {
	return func(yield func(Place) bool) {
		for i := 0; i < len(a.spans); i++ { //nolint:intrange // the slice grows
			if !yield(a.spans[i].Place) {
				return
			}
		}
	}
}

// Unreached yields the start of each stretch of a place that no path
// has reached, and that is neither padding nor data that the code reads.
func (a *Analysis) Unreached(p Place) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		span := a.enter(p)
		for rva := p.Begin; rva < p.End && span != none && a.err == nil; {
			if i := a.known(span, rva); i != none {
				rva += max(uint32(a.nodes[i].Len), 1)
			} else if padding := a.padding(span, rva); padding > 0 && !a.references[rva] {
				rva += padding
			} else if !a.references[rva] && !yield(rva) {
				return
			} else {
				rva = a.nextKnown(span, rva)
			}
		}
	}
}

func (a *Analysis) nextKnown(span int32, rva uint32) uint32 {
	for rva < a.spans[span].End && a.known(span, rva) == none {
		rva++
	}
	return rva
}

func (a *Analysis) padding(spanIndex int32, rva uint32) uint32 {
	s := &a.spans[spanIndex]
	return Padding(s.code[min(uint64(rva-s.Begin), uint64(len(s.code))):])
}

// Padding returns the length of the filler that code starts with: a nop, an int3 or a zero byte.
func Padding(code []byte) uint32 {
	if len(code) > 0 && (code[0] == 0xcc || code[0] == 0) {
		return 1
	}
	var inst x86.Inst
	if inst.Decode(code); inst.Op == x86.Nop {
		return uint32(inst.Len)
	}
	return 0
}

// Assume follows the code from an unreached address of an entered place as
// FromEntry does, and changes nothing that was found before. It reports whether
// all that was assumed so far has the frame of the code that it joins.
func (a *Analysis) Assume(p Place, rva uint32, r *rule.Rule, depth int64) (bool, error) {
	if a.assuming = true; r.Frame.Base != xdata.RSP {
		depth = max(depth, a.deepestCall) // behind a frame register, a record need not tell the whole allocation
	}
	a.state.assume(r, depth)
	a.merge(a.node(a.spanAt[p.Begin], rva), &a.state, none)
	a.settle()
	return !a.strays, a.err
}
