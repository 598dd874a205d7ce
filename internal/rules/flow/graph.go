package flow

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
)

// A Program is the code around the function that is analysed.
type Program interface {
	// Bytes returns the bytes from rva on, as far as they are contiguous, or nil.
	Bytes(rva uint32) []byte
	// Place says what lies at an address that control goes to.
	Place(rva uint32) Place
	// ImageBase is what absolute addresses in the code count from.
	ImageBase() uint64
}

// A Place is a range of addresses, and what it is to the function.
type Place struct {
	Begin, End uint32
	Relation   Relation
}

// Relation says whether control is followed into a place.
type Relation uint8

// The relations.
const (
	Elsewhere Relation = iota // another function, which is not followed
	Own                       // a fragment of the function
	Detached                  // a part of some function that is not chained to it, as GCC's .cold parts are
	Shared                    // code that may belong to others too: only a jump leads there
	Unlisted                  // like Shared, but a jump there with no frame is a tail call
)

// Exit says how control leaves the analysed code at an instruction.
type Exit uint8

// The exits.
const (
	Stays      Exit = iota
	Returns         // by ret, or by a jump to the return address
	Leaves          // for Elsewhere, at Node.LeavesFor
	Unresolved      // by a jump whose targets are not known: a tail call or a dispatch
	NoReturn        // the call cannot return, since what follows it is other code
	Undecodable
)

// GoesOn reports whether the program goes on in other code, by a return or a jump.
func (e Exit) GoesOn() bool { return e == Returns || e == Leaves || e == Unresolved }

// A Node is an instruction that was reached.
type Node struct {
	x86.Inst
	RVA     uint32
	Exit    Exit
	Assumed bool // it was reached only from [Analysis.Assume]

	index         int32
	position      int32 // in Analysis.nodeAt
	span          int32
	next          int32  // the node that it falls into, once that is known
	target        int32  // likewise for its jump; for an indirect one, its table
	block         int32  // the block that it starts
	runBy         int32  // the block that last ran through it
	sp            value  // and RSP then
	touched       uint64 // in any run through it, as in State
	compare       int32  // for a branch, the comparison that it tests; for a load, the one that bounds what it reads
	padsCall      bool   // it is a nop after a call, and a function may follow
	leadsOut      bool   // a path from it leaves balanced
	pastLastCall  bool   // it lies beyond a call from which none does
	idleRotations uint8  // how many rotations from this one on complete a whole turn
}

const none = -1

var newNode = Node{next: none, target: none, block: none, runBy: none, compare: none}

// End returns the RVA of the next instruction.
func (n *Node) End() uint32 { return n.RVA + uint32(n.Len) }

// Depth is what State.Depth gives for RSP before the instruction, unless control leaves there.
func (n *Node) Depth() int64 { return frameAddress.above(n.sp) }

// Target returns where a direct call, jump or branch goes, and otherwise the next instruction.
func (n *Node) Target() uint32 {
	switch n.Op {
	case x86.Call, x86.Jump, x86.Branch:
		return n.Inst.Target(n.RVA)
	}
	return n.End()
}

// LeavesFor is Target for a call, or an instruction whose Exit is Leaves. A branch at the end of a place may
// have been followed to its target, and leave by falling through.
func (n *Node) LeavesFor() uint32 {
	if n.Op == x86.Branch && n.target != none {
		return n.End()
	}
	return n.Target()
}

// A span is a place that control has entered.
type span struct {
	Place
	code     []byte
	position int32 // of its first byte in Analysis.nodeAt
}

// from returns the span's code from rva on, as far as it is at hand.
func (s *span) from(rva uint32) []byte {
	return s.code[min(uint64(rva-s.Begin), uint64(len(s.code))):]
}

func (p Place) contains(rva uint32) bool { return p.Begin <= rva && rva < p.End }

// enter returns the span of a place, or none if the analysis has no room for it.
func (a *Analysis) enter(p Place) int32 {
	if i, ok := a.spanAt[p.Begin]; ok && a.spans[i].End == p.End {
		return i
	}
	position, size := len(a.nodeAt), p.End-p.Begin
	if uint64(position)+uint64(size) > maxBytes {
		a.err = ErrTooLarge
		return none
	}
	// What lies beyond the length is zero: reset clears what it used.
	a.nodeAt = slices.Grow(a.nodeAt, int(size))[:position+int(size)]
	a.spanAt[p.Begin] = int32(len(a.spans))
	a.spans = append(a.spans, span{p, a.program.Bytes(p.Begin), int32(position)})
	return int32(len(a.spans) - 1)
}

// known returns the node at an address of a span, or none.
func (a *Analysis) known(spanIndex int32, rva uint32) int32 {
	s := &a.spans[spanIndex]
	return a.nodeAt[s.position+int32(rva-s.Begin)] - 1
}

// node returns the node at an address of a span, decoding it if it is new. It may move a.nodes.
func (a *Analysis) node(spanIndex int32, rva uint32) int32 {
	s, index := &a.spans[spanIndex], int32(len(a.nodes))
	position := s.position + int32(rva-s.Begin)
	if known := a.nodeAt[position]; known != 0 {
		return known - 1
	}
	a.nodeAt[position] = index + 1
	if len(a.nodes) == cap(a.nodes) {
		a.nodes = slices.Grow(a.nodes, len(a.nodes)+1) // append would grow a long one by only a quarter
	}
	a.nodes = a.nodes[:index+1]
	n := &a.nodes[index]
	*n = newNode // filled in place, since copying a literal in is slower
	n.RVA, n.Assumed = rva, a.assuming
	n.index, n.position, n.span = index, position, spanIndex
	code := s.from(rva)
	if len(code) == 0 { // a dump holds code in pieces
		code = a.program.Bytes(rva)
	}
	n.Decode(code)
	if n.Op == x86.Invalid {
		n.Exit = Undecodable
	}
	if n.Op == x86.Other && n.Len == x86.RotationLen && n.Writes != 0 {
		a.noteIdleRotation(n, code)
	}
	if n.Mem.Base == x86.RIP {
		a.noteReference(n, s)
	}
	if len(a.nodes) > maxNodes {
		a.err = ErrTooLarge
	}
	return index
}

// noteIdleRotation takes a rotation to change nothing if it is one of a series that makes a whole turn.
func (a *Analysis) noteIdleRotation(n *Node, code []byte) {
	if before := n.RVA - x86.RotationLen; a.spans[n.span].contains(before) {
		if i := a.known(n.span, before); i != none && a.nodes[i].idleRotations > 1 {
			n.idleRotations = a.nodes[i].idleRotations - 1
		}
	}
	if n.idleRotations == 0 {
		n.idleRotations = uint8(x86.IdleRotations(code))
	}
	if n.idleRotations > 0 {
		n.Writes = 0
	}
}

// noteReference records the address of an operand such as [rip+0x40].
// Only a near one can be data within the code, but any that is taken may start a table.
func (a *Analysis) noteReference(n *Node, s *span) {
	address := n.End() + uint32(n.Mem.Disp)
	if n.Op != x86.Lea {
		if s.contains(address) {
			a.references[address] = true
		}
	} else if _, noted := a.references[address]; !noted {
		a.references[address] = false
	}
}

// splitsInstruction reports whether rva lies within an instruction that was reached, and not at its start.
func (a *Analysis) splitsInstruction(spanIndex int32, rva uint32) bool {
	for back := range min(rva-a.spans[spanIndex].Begin+1, x86.MaxLen) {
		if i := a.known(spanIndex, rva-back); i != none {
			return back > 0 && a.nodes[i].End() > rva
		}
	}
	return false
}
