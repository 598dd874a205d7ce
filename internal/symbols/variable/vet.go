package variable

import (
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file holds what debug information claims against the machine code.

const (
	notAssigned = "it may not have been assigned yet"
	needsImage  = "without the image, its place on the stack cannot be confirmed"
	// SlotShared is the reason where a compiler has given one place on the stack to several variables.
	SlotShared = "its place on the stack is shared with another variable"
)

// Code is what is at hand of a frame's machine code.
type Code struct {
	Table *table.Table // nil if there is no image
	Start uint32       // of the function
	Bytes []byte       // from the frame's instruction on, as the dump has them
}

// Vet takes its place from each variable whose value the code shows not to be there. It returns the work that it did.
func Vet(levels [][]Variable, at Point, code Code) (work int) {
	graph, phase := readGraph(code, at)
	stackReason := ""
	switch {
	case phase == table.Prolog:
		stackReason = InProlog
	case code.Table == nil && !at.InCall:
		phase, stackReason = phaseByInstruction(code.Bytes)
	}
	for _, variables := range levels {
		for i := range variables {
			v := &variables[i]
			switch {
			case v.Place.Kind == Nowhere, v.Place.Kind == Constant, v.Place.Kind == AtRVA:
			case phase == table.Epilog:
				v.Place = Unavailable(InEpilog)
			case stackReason != "" && v.Place.usesFrame():
				v.Place = Unavailable(stackReason)
			default:
				if reason := graph.objection(v); reason != "" {
					v.Place = Unavailable(reason)
				}
			}
		}
	}
	return graph.work
}

// phaseByInstruction tells from the next instruction alone whether the frame is whole, and if not, gives the reason.
func phaseByInstruction(code []byte) (table.Phase, string) {
	var next x86.Inst
	next.Decode(code)
	switch {
	case len(code) == 0, next.Op == x86.Jump, next.Op == x86.JumpVia: // a jump may be a tail call
		return table.Body, needsImage
	case next.Op == x86.Pop, next.Op == x86.Return:
		return table.Epilog, InEpilog
	case next.Op == x86.Push, next.Dst == xdata.RSP:
		return table.Prolog, InProlog
	}
	return table.Body, ""
}

// usesFrame reports whether a place may depend on the function's stack frame.
func (p *Place) usesFrame() bool {
	switch p.Kind {
	case AtCFA, Computed:
		return true
	case AtRegister:
		return p.Register == xdata.RSP || p.Register.Nonvolatile()
	}
	for i := range p.Pieces {
		if p.Pieces[i].Place.usesFrame() {
			return true
		}
	}
	return false
}
