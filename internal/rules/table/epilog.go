package table

import (
	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// This file matches bytes as Windows does for version 1, quirks included, and so does not use the decoder.

const maxEpilogPops = 64

// matchEpilog reports whether the code at rva is the rest of an epilog, and if so leaves its rule in f.scratch.
func (f *Fragment) matchEpilog(rva uint32) bool {
	offset := rva - f.Entry.Begin
	if uint64(offset) >= uint64(len(f.code)) {
		return false
	}
	code := f.code[offset:]
	sp, popsAt := matchDeallocation(code, f.Chain[0].Info.FrameReg)
	end := popsAt
	for range maxEpilogPops {
		_, size := matchPop(code[end:])
		if size == 0 {
			break
		}
		end += size
	}
	if !f.matchExit(code[end:], rva+uint32(end)) {
		return false
	}
	u := newUndoer(&f.scratch, Epilog)
	if u.sp = sp; sp.Base == xdata.RSP {
		u.Depth = sp.Offset
	}
	for pops := code[popsAt:end]; len(pops) > 0; {
		reg, size := matchPop(pops)
		u.pop(reg)
		pops = pops[size:]
	}
	return f.finishEpilog(&u) == nil
}

// matchDeallocation returns RSP after "add rsp, n" or "lea rsp, [frame register + n]", and the size of that instruction.
func matchDeallocation(code []byte, frameReg xdata.Reg) (sp rule.Frame, size int) {
	sp.Base = xdata.RSP
	if len(code) < 4 || code[0]&0xfe != 0x48 {
		return sp, 0
	}
	base, short := xdata.RSP, false
	switch opcode, modRM := code[1], code[2]; {
	case code[0] == 0x48 && (opcode == 0x83 || opcode == 0x81) && modRM == 0xc4:
		short = opcode == 0x83
	case opcode == 0x8d && (modRM&0xf8 == 0x60 || modRM&0xf8 == 0xa0):
		base, short = xdata.Reg(modRM&7|code[0]&1<<3), modRM < 0xa0
		if base != frameReg || frameReg == xdata.RAX {
			return sp, 0
		}
	default:
		return sp, 0
	}
	c := cursor.At(code, 3)
	if offset := displacement(&c, short); c.Err() == nil {
		return rule.Frame{Base: base, Offset: int64(offset)}, c.Offset()
	}
	return sp, 0
}

func displacement(c *cursor.Cursor, short bool) int32 {
	if short {
		return int32(int8(c.U8()))
	}
	return int32(c.U32())
}

func matchPop(code []byte) (reg xdata.Reg, size int) {
	switch {
	case len(code) > 0 && code[0]&0xf8 == 0x58:
		return xdata.Reg(code[0] & 7), 1
	case len(code) > 1 && code[0]&0xf0 == 0x40 && code[1]&0xf8 == 0x58:
		return xdata.Reg(code[1]&7 | code[0]&1<<3), 2
	}
	return 0, 0
}

// matchExit reports whether the instruction at rva leaves the function.
func (f *Fragment) matchExit(code []byte, rva uint32) bool {
	const bnd = 0xf2
	if len(code) > 0 && code[0] == bnd {
		code, rva = code[1:], rva+1
	}
	if len(code) == 0 {
		return false
	}
	switch first := code[0]; {
	case first == 0xc3, first == 0xc2:
		return true
	case len(code) < 2:
		return false
	case first == 0xeb, first == 0xe9:
		c := cursor.At(code, 1)
		distance := displacement(&c, first == 0xeb)
		return c.Err() == nil && f.isTailCall(rva+uint32(c.Offset())+uint32(distance))
	case first == 0xf3:
		return code[1] == 0xc3
	case first == 0xff:
		return code[1] == 0x25
	default:
		return first&0xf8 == 0x48 && code[1] == 0xff && len(code) > 2 && code[2]&0x38 == 0x20
	}
}

func (f *Fragment) isTailCall(target uint32) bool {
	start := f.Primary().Begin
	if target == start {
		return true
	}
	if f.Chain[0].Contains(target) {
		return false
	}
	entry, ok := f.table.Lookup(target)
	if !ok {
		return true
	}
	primary, err := Primary(f.table, entry)
	return err != nil || primary.Begin != start
}
