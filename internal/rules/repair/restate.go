package repair

import (
	"iter"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// This file sums up the frame at a point in operations that all apply at once.

// The registers that a record can name as its frame register, the most usual first.
var (
	frameRegisters = []xdata.Reg{xdata.RBP, xdata.RBX, xdata.RSI, xdata.RDI, xdata.R12, xdata.R13, xdata.R14, xdata.R15}
	// RAX is missing, since its number means none.
	volatileFrameRegisters = []xdata.Reg{xdata.RCX, xdata.RDX, xdata.R8, xdata.R9, xdata.R10, xdata.R11}
)

// restatements yields each way to start a piece at a point, the plainest first.
func restatements(p *point, documentedOnly bool) iter.Seq[piece] {
	return func(yield func(piece) bool) {
		start := startAt(p)
		start.documentedOnly = documentedOnly
		offer := func(c piece, ok bool) bool { return !ok || (documentedOnly && c.forms() != 0) || yield(c) }
		if !offer(start.byRSP()) {
			return
		}
		for _, reg := range frameRegisters {
			if !offer(start.byRegister(reg)) {
				return
			}
		}
		if !offer(start.bySavedRSP()) {
			return
		}
		for _, reg := range volatileFrameRegisters {
			if !offer(start.byRegister(reg)) {
				return
			}
		}
	}
}

func isVector(save rule.Save) bool { return save.Reg >= xdata.XMM0 }

func startAt(p *point) piece { return piece{Range: Range{p.RVA, p.End()}, first: p, depth: wordSize} }

// byRSP describes a frame of fixed size.
func (c piece) byRSP() (piece, bool) {
	p := c.first
	depth, fixed := p.state.Depth(xdata.RSP)
	ok := fixed && c.restateFrame(p, depth)
	return c, ok
}

// restateFrame describes the frame down to a depth: the pushes below the return address, one allocation, and saves.
func (c *piece) restateFrame(p *point, depth int64) bool {
	saves := p.savesOf(rule.CFA)
	for _, save := range saves {
		if save.Offset == -c.depth-wordSize && !isVector(save) && c.depth < depth {
			c.push(p.RVA, save.Reg)
			c.depth += wordSize
		}
	}
	if !c.allocate(p.RVA, depth-c.depth) {
		return false
	}
	c.depth = depth
	c.restateSaves(p)
	return true
}

// restateSaves describes the saves that the piece does not have yet.
func (c *piece) restateSaves(p *point) {
	for _, save := range slices.Backward(p.savesOf(rule.CFA)) {
		if !c.describes(save.Reg) {
			c.save(p.RVA, save.Reg, save.Offset+c.depth)
		}
	}
}

// byRegister describes a frame that a register points into.
func (c piece) byRegister(reg xdata.Reg) (piece, bool) {
	p := c.first
	depth, fixed := p.state.Depth(reg)
	// Saves count upwards from a base that lies up to 240 bytes below the register.
	lowest := int64(wordSize)
	for _, save := range p.savesOf(rule.CFA) {
		lowest = max(lowest, -save.Offset)
	}
	offset := min((max(lowest-depth, 0)+vectorSize-1)&^(vectorSize-1), maxFrameOffset)
	if !fixed || !c.restateFrame(p, depth+offset) {
		return c, false
	}
	c.add(p.RVA, xdata.Op{Kind: xdata.SetFrame, Reg: reg, Value: uint32(offset)})
	// What is saved below an aligned RSP can only be popped from there.
	below, top := slices.DeleteFunc(p.savesOf(xdata.RSP), isVector), int64(0)
	if len(below) > 0 {
		top = below[0].Offset + wordSize
	}
	ok := c.restatePushes(p, below, top, 0)
	return c, ok
}

// bySavedRSP describes a frame whose old RSP lies on the stack, as in OpenSSL, x264 and libgcrypt:
//
//	mov rax, rsp; sub rsp, 0x80; and rsp, -64; mov [rsp+0x40], rax
func (c piece) bySavedRSP() (piece, bool) {
	p := c.first
	frame, found := p.state.SavedRSP()
	if !found || frame.Offset%wordSize != 0 {
		return c, false
	}
	// Once RSP is back, the unwinder can only go up from it.
	if !c.restatePushes(p, p.savesOf(rule.CFA), -wordSize, -frame.Addend) {
		return c, false
	}
	c.save(p.RVA, xdata.RSP, frame.Offset)
	for _, save := range p.savesOf(xdata.RSP) {
		c.save(p.RVA, save.Reg, save.Offset)
	}
	return c, true
}

// restatePushes describes the stack from top down to bottom by pushes and allocations alone.
func (c *piece) restatePushes(p *point, saves []rule.Save, top, bottom int64) bool {
	for _, save := range saves {
		above := save.Offset + wordSize
		if isVector(save) || save.Offset < bottom || above > top {
			continue
		}
		if !c.allocate(p.RVA, top-above) {
			return false
		}
		c.push(p.RVA, save.Reg)
		top = save.Offset
	}
	return c.allocate(p.RVA, top-bottom)
}
