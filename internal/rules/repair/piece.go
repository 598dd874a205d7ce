package repair

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// Limits of a record of version 1.
const (
	wordSize       = 8
	vectorSize     = 16
	maxProlog      = 255
	maxFrameOffset = 240
	maxAllocSmall  = 128
	maxScaled      = 0xffff
)

// A piece is a range of code with one record.
type piece struct {
	Range
	first *point
	ops   []xdata.Op // in the order in which a prolog would run them
	depth int64      // of the base of the saves below the frame address, as the operations have it

	documentedOnly bool
}

func (c *piece) has(test func(xdata.Op) bool) bool { return slices.ContainsFunc(c.ops, test) }

func setsFrame(op xdata.Op) bool { return op.Kind == xdata.SetFrame }

func isSave(op xdata.Op) bool {
	return slices.Contains([]xdata.Kind{xdata.SaveReg, xdata.SaveRegFar, xdata.SaveXMM, xdata.SaveXMMFar}, op.Kind)
}

// isAllocation leaves out one word, which stands for the push of a volatile register.
func isAllocation(op xdata.Op) bool {
	allocates := slices.Contains([]xdata.Kind{xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge}, op.Kind)
	return allocates && op.Value > wordSize
}

func (c *piece) describes(reg xdata.Reg) bool {
	return c.has(func(op xdata.Op) bool { return op.Reg == reg && (op.Kind == xdata.PushReg || isSave(op)) })
}

func (c *piece) restoresRSP() bool { return c.describes(xdata.RSP) }

func (c *piece) info() xdata.Info {
	info := xdata.Info{Version: 1}
	for _, op := range slices.Backward(c.ops) {
		info.Ops, info.PrologSize = append(info.Ops, op), max(info.PrologSize, op.Offset)
		if setsFrame(op) {
			info.FrameReg, info.FrameOffset = op.Reg, op.Value
		}
	}
	return info
}

func (c *piece) forms() Form {
	var forms Form
	for _, op := range c.ops {
		switch {
		case setsFrame(op) && !op.Reg.Nonvolatile():
			forms |= VolatileFrame
		case isSave(op) && op.Reg == xdata.RSP:
			forms |= SavedRSP
		case op.Kind == xdata.SaveXMMFar && op.Value%vectorSize != 0:
			forms |= OddVectorSave
		}
	}
	return forms
}

// from returns the piece without its code before an address.
func (c piece) from(rva uint32) piece {
	c.ops = slices.Clone(c.ops)
	for i := range c.ops {
		c.ops[i].Offset -= min(c.ops[i].Offset, uint16(rva-c.Begin))
	}
	c.Begin = rva
	return c
}

// add appends an operation that has taken effect at an address.
func (c *piece) add(at uint32, op xdata.Op) {
	op.Offset = uint16(at - c.Begin)
	c.ops = append(slices.Clip(c.ops), op) // a piece is copied to try a change
}

func (c *piece) push(at uint32, reg xdata.Reg) { c.add(at, xdata.Op{Kind: xdata.PushReg, Reg: reg}) }

// allocate describes that RSP is lowered, if it is, and reports whether a record can say so.
func (c *piece) allocate(at uint32, size int64) bool {
	op := xdata.Op{Kind: xdata.AllocHuge, Value: uint32(size)}
	switch {
	case size < 0 || size%wordSize != 0:
		return false
	case size == 0:
		return true
	case size <= maxAllocSmall:
		op.Kind = xdata.AllocSmall
	case size <= maxScaled*wordSize:
		op.Kind = xdata.AllocLarge
	}
	c.add(at, op)
	return true
}

// save describes a register at an offset from the base of the saves, if a record can.
func (c *piece) save(at uint32, reg xdata.Reg, offset int64) {
	near, far, unit := xdata.SaveReg, xdata.SaveRegFar, int64(wordSize)
	if reg >= xdata.XMM0 {
		near, far, unit = xdata.SaveXMM, xdata.SaveXMMFar, vectorSize
	}
	// x264 and dav1d keep XMM6 in the home space, which is aligned while their RSP is not.
	isOdd := offset%unit != 0
	mayBeOdd := !c.documentedOnly && (offset-c.depth)%unit == 0 && !c.restoresRSP()
	if offset > maxScaled*unit || isOdd {
		near = far
	}
	if offset >= 0 && offset%wordSize == 0 && isEncodable(reg) && (!isOdd || mayBeOdd) {
		c.add(at, xdata.Op{Kind: near, Reg: reg, Value: uint32(offset)})
	}
}

// isEncodable leaves out APX's registers, which take version 3.
func isEncodable(reg xdata.Reg) bool { return reg < xdata.R16 || reg >= xdata.XMM0 }

// savesOf returns where the kept registers lie that count from a base, from the highest address down.
func (p *point) savesOf(base xdata.Reg) []rule.Save {
	var saves []rule.Save
	for reg := range flow.Registers(p.kept) {
		if save, ok := p.state.Saved(reg); ok && save.Base == base && isEncodable(reg) {
			saves = append(saves, save)
		}
	}
	slices.SortFunc(saves, func(a, b rule.Save) int { return cmp.Compare(b.Offset, a.Offset) })
	return saves
}
