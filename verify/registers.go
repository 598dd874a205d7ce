package verify

import (
	"fmt"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file explains the differences about registers, where the frame address is right.

// explainMisplaced is for registers that are not in the slot that the table names.
func (w *worker) explainMisplaced(e *examination, p *point, misplaced uint64) {
	for reg := range flow.Registers(misplaced &^ e.explained) {
		save, _ := p.answer.Find(reg)
		occupant, filled := p.state.SavedAt(save)
		holdsAnother := filled && occupant != reg
		// A volatile register may have changed before its save, and its slot may be
		// reused after. It counts only if the prolog has put another register there.
		matters := reg.Nonvolatile() || (p.followsProlog() && holdsAnother)
		if !matters || !w.savesProvenOrDoubt(e, p) {
			continue
		}
		e.explained |= 1 << reg
		slot := p.answer.FromCFA(save)
		stored := p.state.Locate(reg).Where == rule.InMemory
		switch {
		case holdsAnother && occupant.Nonvolatile():
			e.explained |= 1 << occupant
			e.note(p.atPrevious(wrongRegister,
				"the table says %s is saved at %s; the code saves %s there", reg, slot, occupant).
				fixedBy(registerAdvice(p, reg, occupant)))
		case save.Base != p.answer.Frame.Base && !p.followsProlog():
			// A push that comes after the frame register is set counts from RSP, and RSP
			// has moved since: "push rbp; mov rbp, rsp; push rbx", and then an alloca.
			e.note(p.atPrevious(rspMoved,
				"the table says %s is saved at %s; the code has it %s", reg, slot, whereabouts(p, reg)))
		case !stored && p.prologOffset() < uint32(p.info().PrologSize):
			// The rest of the prolog may yet store it.
			e.note(p.atPrevious(describedEarly, "the table says %s is saved at %s; the code has not stored it", reg, slot))
		default:
			e.note(p.atPrevious(wrongOffset,
				"the table says %s is saved at %s; the code has it %s", reg, slot, whereabouts(p, reg)).
				fixedBy(slotAdvice(p, reg)))
		}
	}
}

// whereabouts says where the code has the caller's value of a register.
func whereabouts(p *point, reg xdata.Reg) string {
	switch actual := p.state.Locate(reg); actual.Where {
	case rule.InMemory:
		return "at " + actual.String()
	case rule.Lost:
		return "nowhere"
	default:
		return "in " + actual.String()
	}
}

// explainUnsaved is for nonvolatile registers that have changed, and that the table leaves alone.
func (w *worker) explainUnsaved(e *examination, p *point, unsaved uint64) {
	if unsaved&^e.explained == 0 || !w.reachedOrDoubt(e, p) {
		return
	}
	traceable := p.state.Traceable()
	for reg := range flow.Registers(unsaved) {
		lost := traceable&maskOf(reg) == 0 || p.state.Locate(reg).Where == rule.Lost
		if lost && w.code.MayBeRestored(p.Node, p.state, reg) {
			e.doubtf("%s is loaded from an unknown place before offset %#x", reg, p.offset())
			continue
		}
		_, savedInBody := p.fragment.Body().Find(reg)
		if savedInBody && p.answer.Phase == table.Epilog {
			e.explained |= 1 << reg
			e.noteUnrestored(reg, p.here(wrongEpilog, "the prolog saves %s, and this epilog does not restore it", reg).
				fixedBy(fmt.Sprintf("Restore %s from its slot before the function returns.", reg)))
			continue
		}
		c := &e.keptElsewhere
		if lost {
			c = &e.overwritten
		}
		// Short of a call, only a sampler sees a save that is described late, or the loads before a stack switch.
		if !c.inBody {
			c.inBody = p.IsCall() || (!savedInBody && !w.switchesStack(p))
		}
		// A register that once had a copy stays with that finding after the copy is dropped.
		if e.keptElsewhere.registers&(1<<reg) != 0 {
			c = &e.keptElsewhere
		}
		if c.registers == 0 || p.previous < c.first {
			c.first = max(p.previous, e.function)
		}
		if c.registers&(1<<reg) == 0 {
			c.noteDirective(reg, slotDirective(p, reg))
		}
		c.registers |= 1 << reg
	}
}

// noteReload remembers a load that may restore a register on the way out, through a pointer that was lost sight of:
//
//	mov rsi, [rbp+0x40]; mov rbx, [rsi-8]; lea rsp, [rsi]; ret
func (w *worker) noteReload(e *examination, p *point) {
	if p.state.Untracked(p.Mem.Base) && w.mayReloadOnWayOut(p.Node) {
		e.reloaded |= maskOf(p.Dst)
	}
}

func (w *worker) mayReloadOnWayOut(n *flow.Node) bool {
	loads := n.Op == x86.Move && n.Src == x86.None && n.Size >= wordSize && n.Mem.Index == x86.None
	return loads && n.Mem.Base != xdata.RSP && maskOf(n.Dst)&flow.Nonvolatile != 0 && w.leadsStraightOut(n)
}

// switchesStack reports whether p lies on a straight way to another context, which takes the place
// of an epilog. The runtimes' longjmp and fiber switches are written so:
//
//	mov rbx, [rcx]; mov rsp, [rcx+8]; jmp rdx
func (w *worker) switchesStack(p *point) bool {
	switched := w.code.LostTrack(p.state)
	for n := range w.straightAhead(p.Node) {
		switched = switched || loadsAnotherStack(n)
		if n.Exit.GoesOn() {
			return switched
		}
	}
	return false
}

// loadsAnotherStack reports whether an instruction loads RSP from memory outside the frame.
// Code that has aligned its stack reloads its own RSP from [rsp+n] or [rbp+n].
func loadsAnotherStack(n *flow.Node) bool {
	loadsRSP := n.Op == x86.Move && n.Dst == xdata.RSP && n.Src == x86.None
	return loadsRSP && n.Mem.Base != xdata.RSP && n.Mem.Base != xdata.RBP
}
