package repair

import (
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

// This file describes XMM saves below an aligned RSP, while a frame register tells the frame, as in libjpeg-turbo:
//
//	push rbp; mov rbp, rsp; and rsp, -16; sub rsp, 0x20; movaps [rsp], xmm6
//
// One record cannot, since its saves count from its frame register. But Windows takes the base of the saves
// from the first record of a chain, and each SET_FPREG from its own.

// withAlignedSaves returns a repair in which the code with such saves has records of only saves,
// chained to an earlier entry that tells the frame. It returns nil if there is no such code.
func (g *group) withAlignedSaves(plain *Repair) *Repair {
	r := &Repair{Function: plain.Function, Remove: plain.Remove, Forms: plain.Forms}
	moved := make([]int, len(plain.Add)) // the new index of each entry's first part
	points, parent := g.points, -1
	var inherited []int // the parts whose Parent is still an index into plain.Add
	for i, whole := range plain.Add {
		moved[i] = len(r.Add)
		var last []xdata.Op
		for ; len(points) > 0 && points[0].RVA < whole.End; points = points[1:] {
			p := &points[0]
			if p.isStart {
				parent = -1
			}
			isFirst := len(r.Add) == moved[i]
			saves := p.alignedSaves()
			if !isFirst {
				r.Add[len(r.Add)-1].End = p.RVA
			}
			if previous := len(r.Add) - 1; previous >= 0 && !p.isStart && r.Add[previous].tellsOnlyFrame() {
				parent = previous
			}
			switch {
			case parent < 0 && !isFirst, !isFirst && slices.Equal(saves, last):
			case parent < 0 || saves == nil:
				inherited, last = append(inherited, len(r.Add)), nil
				r.Add = append(r.Add, whole.from(p.RVA))
			default:
				info := xdata.Info{Version: 1, Flags: xdata.FlagChained, Ops: saves}
				r.Add, last = append(r.Add, Entry{Range: Range{p.RVA, whole.End}, Info: info, Parent: parent}), saves
				r.Forms |= AlignedSaves
			}
			r.Add[len(r.Add)-1].End = whole.End
		}
	}
	if r.Forms&AlignedSaves == 0 {
		return nil
	}
	for _, i := range inherited {
		if r.Add[i].Info.IsChained() {
			r.Add[i].Parent = moved[r.Add[i].Parent]
		}
	}
	return r
}

// alignedSaves returns the operations for all saves that count from an aligned RSP, if an XMM register is among them.
func (p *point) alignedSaves() []xdata.Op {
	saves := p.savesOf(xdata.RSP)
	if !slices.ContainsFunc(saves, isVector) {
		return nil
	}
	c := startAt(p)
	c.documentedOnly = true // no record here can show that a slot at an odd multiple of 8 is aligned
	for _, save := range saves {
		c.save(p.RVA, save.Reg, save.Offset)
	}
	return c.ops
}

// tellsOnlyFrame reports whether nothing in an entry's record counts from RSP or from the base of the saves.
func (e *Entry) tellsOnlyFrame() bool {
	ops := e.Info.Ops
	isWhole := uint32(e.Info.PrologSize) <= e.End-e.Begin
	return len(ops) > 0 && setsFrame(ops[0]) && !slices.ContainsFunc(ops, isSave) && isWhole
}

// from returns the entry without its code before an address.
func (e Entry) from(rva uint32) Entry {
	skipped := uint16(min(rva-e.Begin, maxProlog))
	e.Begin, e.Info.Ops = rva, slices.Clone(e.Info.Ops)
	e.Info.PrologSize -= min(e.Info.PrologSize, skipped)
	for i := range e.Info.Ops {
		e.Info.Ops[i].Offset -= min(e.Info.Ops[i].Offset, skipped)
	}
	return e
}
