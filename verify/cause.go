package verify

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// explain finds the cause of a difference between the table and the code at one instruction.
func (w *worker) explain(e *examination, p *point, d flow.Difference) {
	inEpilog := p.answer.Phase == table.Epilog
	switch {
	case d.Frame && p.answer.Frame.Base == xdata.RSP && w.code.LostTrack(p.state):
		// After "mov rsp, [rcx+8]", as in longjmp or a fiber switch, the table may be right for all we know.
		e.doubtf("RSP is loaded from an unknown place before offset %#x", p.offset())
	case w.code.InUnsizedProlog(p.RVA):
		// The record is true at every call. Only a sampler, or an overflow of the stack, can stop here.
		e.note(p.here(prologSize, "the record's prolog is empty, and the code has yet to build the frame: %s",
			frameMessage(p)))
	case d.Frame && w.hasPoppedReturn(p):
		// MSVC's /Qspectre-load returns by "pop r11; lfence; jmp r11". Only a sampler can get here.
		w.noteIfReached(e, p, p.here(unrecognizedEpilog, "%s", frameMessage(p)))
	case inEpilog && d.Frame:
		w.explainEpilog(e, p, frameMessage(p))
	case inEpilog && d.Misplaced&flow.Nonvolatile != 0:
		w.explainEpilogPops(e, p, d.Misplaced)
	case !d.Frame:
		w.explainMisplaced(e, p, d.Misplaced)
		w.explainUnsaved(e, p, d.Unsaved)
	case p.fragment.InGoABI() && p.state.Balanced() && p.answer.Phase == table.Body:
		// Go's compiler jumps from before the prolog to "call runtime.morestack; jmp start" at the
		// function's end. The runtime grows the stack on another one, so only a sampler can get here.
		finding := p.here(framelessCode, "%s", frameMessage(p))
		finding.Toolchain = true
		e.note(finding)
	case w.tearsDown(p):
		e.note(p.here(unrecognizedEpilog, "%s", frameMessage(p)))
	case e.precedesFrameFault(p.previous) && w.provenOrDoubt(e, p):
		finding := w.frameFinding(p)
		e.frameFault, e.frameBase = &finding, p.answer.Frame.Base
	}
}

// hasPoppedReturn reports whether the return address is in a register at p, or p lies in the epilog that puts it there.
func (w *worker) hasPoppedReturn(p *point) bool {
	if _, popped := p.state.ReturnRegister(); popped {
		return w.handsReturnOn(p)
	}
	if p.answer.Phase != table.Epilog {
		return false
	}
	// With REX.W on the jump, Windows takes the pop for one more of the epilog's.
	for n := range w.straightAhead(p.Node) {
		if n.Op == x86.JumpVia && n.Exit == flow.Returns {
			return n.LeavesBalanced()
		}
	}
	return false
}

// handsReturnOn reports whether the code goes straight on to leave by a jump through a register, or by
// a push and a return. A bare "ret" after the return address was popped goes somewhere else.
func (w *worker) handsReturnOn(p *point) bool {
	pushed := false
	for n := range w.straightAhead(p.Node) {
		pushed = pushed || n.Op == x86.Push
		if n.Exit.GoesOn() {
			return pushed || n.Op == x86.JumpVia
		}
	}
	return false
}

// frameMessage says where the table and the code have the return address.
func frameMessage(p *point) string {
	says := returnAddressOf(p.answer.Frame)
	var actual rule.Rule
	if !p.state.Rule(&actual) {
		return fmt.Sprintf(
			"the table says the return address is at %s; in the code its distance from there is not fixed", says)
	}
	if actual.Popped {
		return fmt.Sprintf("the table says the return address is at %s; the code has it in %s", says, actual.ReturnIn)
	}
	// The two are easier to compare if they count from the same register.
	if depth, known := p.state.Depth(says.Base); known {
		actual.Frame = rule.Frame{Base: says.Base, Offset: depth}
	}
	return fmt.Sprintf("the table says the return address is at %s; the code has it at %s",
		says, returnAddressOf(actual.Frame))
}

// returnAddressOf returns the address one word below a frame address.
func returnAddressOf(frame rule.Frame) rule.Frame {
	if frame.Indirect {
		frame.Addend -= wordSize
	} else {
		frame.Offset -= wordSize
	}
	return frame
}

// frameFinding names the cause of a wrong frame address by what the table has for the previous instruction.
func (w *worker) frameFinding(p *point) Finding {
	var op xdata.Op
	i := slices.IndexFunc(p.info().Ops, func(op xdata.Op) bool { return p.follows(op) && !saves(op) })
	described := i >= 0
	if described {
		op = p.info().Ops[i]
	}
	message := frameMessage(p)
	switch {
	case p.answer.Frame.Base != xdata.RSP && !allocates(op):
		// The frame register is set to something else than the table says, or is overwritten.
		return p.atPrevious(wrongFrame, "%s", message).fixedBy(frameAdvice(p, op))
	case described && p.moved == 0:
		// The directive was written before its instruction.
		return p.atPrevious(describedEarly,
			"this instruction is not the %s that the table has for it; after it, %s", p.name(op), message)
	case described:
		return p.atPrevious(wrongAllocation,
			"this instruction moves RSP by %#x, unlike its %s; after it, %s", p.moved, p.name(op), message).
			fixedBy(w.previousDirective(p, describeAs))
	case p.offset() == 0 && !p.hasPrevious():
		// A jump comes here with another frame than the record sums up, as it must for GCC's .cold parts.
		return p.here(wrongAllocation, "on entry to this fragment, %s", message)
	case p.followsProlog(), p.moved > 0 && !p.fragment.Described():
		// A directive is missing. In assembly with a bare .seh_proc, all are, and the prolog is empty.
		return p.atPrevious(undescribedStack, "the table has nothing for this instruction; after it, %s", message).
			fixedBy(w.previousDirective(p, addAfter))
	default:
		// The body pushes or allocates, as inline assembly does around "cpuid" or "pushfq".
		return p.atPrevious(rspMoved, "%s", message)
	}
}

// tearsDown reports whether p lies on a straight way out of the function, with part of the frame gone.
// It is for an epilog that Windows does not match, as in assembly that has
//
//	add rsp, 0x28; xor eax, eax; ret
func (w *worker) tearsDown(p *point) bool {
	depth, known := p.state.Depth(xdata.RSP)
	partlyFreed := known && depth < p.answer.Depth
	// A prolog that allocates less than the table says also has too small a frame.
	stillBuilding := p.followsProlog() && p.moved >= 0
	return partlyFreed && !stillBuilding && w.leadsStraightOut(p.Node)
}

func (w *worker) leadsStraightOut(first *flow.Node) bool {
	for n := range w.straightAhead(first) {
		if n.Exit.GoesOn() {
			return true
		}
	}
	return false
}

// explainEpilogPops is for an epilog that frees the right amount, but takes a register from the wrong slot.
func (w *worker) explainEpilogPops(e *examination, p *point, misplaced uint64) {
	if misplaced&^e.explained == 0 {
		return
	}
	e.explained |= misplaced
	reg := xdata.Reg(bits.TrailingZeros64(misplaced & flow.Nonvolatile))
	save, _ := p.answer.Find(reg)
	w.explainEpilog(e, p,
		fmt.Sprintf("the epilog takes %s from %s; the code has it %s", reg, p.answer.FromCFA(save), whereabouts(p, reg)))
}

// explainEpilog reports a difference at an instruction that Windows takes for part of an epilog.
func (w *worker) explainEpilog(e *examination, p *point, message string) {
	switch {
	case jumpsWithinFunction(p):
		finding := p.here(falseEpilog, "%s", message)
		finding.Toolchain = w.joinsColdPart(p)
		e.note(finding)
	case e.precedesFrameFault(p.RVA) && w.provenOrDoubt(e, p):
		finding := p.here(wrongEpilog, "%s", message)
		e.frameFault = &finding
	}
}

// jumpsWithinFunction reports whether a jump that looks like a tail call is none: it stays in the code
// that was followed, or the body's frame is still there. GCC emits such a "jmp" to a .cold part.
func jumpsWithinFunction(p *point) bool {
	if p.Op != x86.Jump && p.Op != x86.JumpVia {
		return false
	}
	body, err := p.fragment.OutsideEpilog(p.RVA)
	if err != nil {
		return false
	}
	return p.Exit == flow.Stays || !p.state.Compare(&body.Rule).Frame
}

// joinsColdPart reports whether p is GCC's "jmp f.cold", or the jump back from there.
func (w *worker) joinsColdPart(p *point) bool {
	return p.Op == x86.Jump && (w.isColdPart(p.RVA) || w.isColdPart(p.Target()))
}

// isColdPart reports whether an address lies in an entry that is not chained, and yet starts with a frame.
func (c *checker) isColdPart(rva uint32) bool {
	i, listed := c.table.Search(rva)
	if !listed || c.entries[i].startsFunction {
		return false
	}
	entry := c.table.Entries()[i]
	primary, err := table.Primary(c.table, entry)
	return err == nil && primary == entry
}
