package flow

import "github.com/unwind64/unwind64/internal/rules/x86"

// StateAfter returns the state after an instruction of a replay, where s holds before it.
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
	span, ok := int32(0), len(a.spans) > 0 && a.spans[0].contains(rva) // most often it is in the first
	if !ok {
		span, ok = a.spanAt[a.program.Place(rva).Begin]
	}
	if ok && a.spans[span].contains(rva) {
		if n := a.known(span, rva); n != none {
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
