package screen

import (
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is the table's side.

// A claim is a rule of the table, given the function's slots.
type claim struct {
	depth int32
	saved uint64
}

func (c claim) holdsIn(f *frame) bool {
	return f.depth == c.depth && c.saved&^f.stored == 0 && f.changed&^c.saved == 0
}

// claimOf notes the slots of a rule, and reports whether it is one that a claim can stand for.
func (s *Screen) claimOf(a *table.Answer) (c claim, ok bool) {
	if a.Frame.Base != xdata.RSP || a.Frame.Indirect || a.Machine || a.Frame.Offset >= maxOffset {
		return c, false
	}
	c.depth = int32(a.Frame.Offset)
	for _, save := range a.Saves {
		if save.Base != xdata.RSP || !save.Reg.Nonvolatile() || save.Offset < 0 || save.Offset >= maxOffset {
			return c, false
		}
		slot, bit := int32(save.Offset)-c.depth, uint64(1)<<save.Reg
		if s.hasSlot&bit != 0 && s.slots[save.Reg] != slot {
			return c, false
		}
		s.slots[save.Reg], s.hasSlot, c.saved = slot, s.hasSlot|bit, c.saved|bit
		s.lowestSlot = min(s.lowestSlot, slot)
	}
	return c, true
}

// claimAt returns the table's at an instruction, and in which phase Windows takes that to be.
func (s *Screen) claimAt(p *part, rva uint32, inst *x86.Inst) (claim, table.Phase, bool) {
	if p.IsPastPrologs(rva) && !p.MayBeInEpilog(inst) {
		return p.body, table.Body, true
	}
	answer, err := p.At(rva)
	if err != nil {
		return claim{}, 0, false
	}
	if answer == p.Body() {
		return p.body, answer.Phase, true
	}
	c, ok := s.claimOf(answer)
	return c, answer.Phase, ok
}

// assume gives the state that the table has at an instruction which nothing has led to.
func (s *Screen) assume(p *part, rva uint32) bool {
	answer, err := p.OutsideEpilog(rva)
	if err != nil {
		return false
	}
	c, ok := s.claimOf(answer)
	s.now.frame, s.now.copies = frame{changed: c.saved, stored: c.saved, depth: c.depth, assumed: true}, 0
	s.now.bases = 0
	return ok
}

// opsEndInstructions reports whether no operation of a part that has been passed lies within an instruction.
func (s *Screen) opsEndInstructions(p *part) bool {
	for _, op := range p.Chain[0].Info.Ops {
		if uint32(op.Offset) < p.Entry.End-p.Entry.Begin && p.marks[op.Offset] <= 0 {
			return false
		}
	}
	return true
}
