package table

import (
	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// A version 1 record does not describe epilogs. Windows knows one by its bytes:
//
//	add rsp, n  or  lea rsp, [frame register + n]    at most one
//	pop reg                                          any number
//	ret  or  a jump that leaves the function
//
// This file matches bytes as Windows does, quirks included, and so does not use the decoder.

const maxEpilogPops = 64

// A REX prefix is 0100WRXB.
const (
	rex     = 0x40
	rexMask = 0xf0
	rexW    = 0x08 // the operand has 64 bits
	rexB    = 0x01 // the fourth bit of the register in the opcode or the r/m field
)

// Other prefixes, and opcodes.
const (
	prefixBND = 0xf2 // "bnd ret" is in Microsoft's runtime of 2015
	prefixREP = 0xf3 // "rep ret" suits the branch predictor of old AMD processors

	opPop             = 0x58 // plus the register
	opArithmeticImm32 = 0x81
	opArithmeticImm8  = 0x83
	opLea             = 0x8d
	opRetImm16        = 0xc2
	opRet             = 0xc3
	opJumpRel32       = 0xe9
	opJumpRel8        = 0xeb
	opIndirect        = 0xff
)

// A ModRM byte is mmrrrbbb: the mode, a register or more of the opcode, and the r/m register.
const (
	regField     = 0b00_111_000
	registerBits = 0b00_000_111 // also in opPop

	modRMAddRSP       = 0b11_000_100 // add rsp, imm
	modRMLeaRSPDisp8  = 0b01_100_000 // lea rsp, [r/m + disp8]
	modRMLeaRSPDisp32 = 0b10_100_000 // lea rsp, [r/m + disp32]
	modRMJumpViaRIP   = 0b00_100_101 // jmp [rip + disp32]
	regFieldJump      = 0b00_100_000 // jmp r/m
)

// matchEpilog reports whether the code at rva is the rest of an epilog, and if so leaves its rule in f.scratch.
func (f *Fragment) matchEpilog(rva uint32) bool {
	offset := rva - f.Entry.Begin
	if uint64(offset) >= uint64(len(f.code)) {
		return false
	}
	code := f.code[offset:]
	if !mayStartEpilog(code) {
		return false
	}
	sp, popsAt := matchDeallocation(code, f.Chain[0].Info.FrameReg)
	exitAt := popsAt + sizeOfPops(code[popsAt:])
	if !f.matchExit(code[exitAt:], rva+uint32(exitAt)) {
		return false
	}
	u := newUndoer(&f.scratch, Epilog)
	u.sp = sp
	if sp.Base == xdata.RSP {
		u.Depth = sp.Offset
	}
	for pops := code[popsAt:exitAt]; len(pops) > 0; {
		reg, size := matchPop(pops)
		u.pop(reg)
		pops = pops[size:]
	}
	return f.finishEpilog(&u) == nil
}

// mayStartEpilog rules out most instructions by their opcode.
func mayStartEpilog(code []byte) bool {
	opcode := code[0]
	if opcode&rexMask == rex && len(code) > 1 {
		opcode = code[1]
	}
	return epilogOpcodes[opcode] || isPop(opcode)
}

var epilogOpcodes = [256]bool{
	prefixBND: true, prefixREP: true, opArithmeticImm32: true, opArithmeticImm8: true, opLea: true,
	opRetImm16: true, opRet: true, opJumpRel32: true, opJumpRel8: true, opIndirect: true,
}

// matchDeallocation returns RSP after "add rsp, n" or "lea rsp, [frame register + n]", and the
// size of that instruction. Before any other, it returns RSP as it is, and 0.
func matchDeallocation(code []byte, frameReg xdata.Reg) (sp rule.Frame, size int) {
	const operandAt = 3
	unchanged := rule.Frame{Base: xdata.RSP}
	if len(code) <= operandAt || code[0]&^rexB != rex|rexW {
		return unchanged, 0
	}
	prefix, opcode, modRM := code[0], code[1], code[2]
	base, form := register(prefix, modRM), modRM&^registerBits
	addsToRSP := modRM == modRMAddRSP && base == xdata.RSP
	// Windows expects no SIB byte, and so takes the one that R12 needs for the displacement.
	leaFromFrame := opcode == opLea && base == frameReg && frameReg != noFrameReg

	var offset int32
	c := cursor.At(code, operandAt)
	switch {
	case addsToRSP && opcode == opArithmeticImm8, leaFromFrame && form == modRMLeaRSPDisp8:
		offset = int32(int8(c.U8()))
	case addsToRSP && opcode == opArithmeticImm32, leaFromFrame && form == modRMLeaRSPDisp32:
		offset = int32(c.U32())
	default:
		return unchanged, 0
	}
	if c.Err() != nil {
		return unchanged, 0
	}
	return rule.Frame{Base: base, Offset: int64(offset)}, c.Offset()
}

// register returns the register in the low bits of an opcode or a ModRM byte, after a REX prefix.
func register(prefix, low byte) xdata.Reg {
	reg := xdata.Reg(low & registerBits)
	if prefix&rexB != 0 {
		reg += xdata.R8
	}
	return reg
}

// sizeOfPops returns how many bytes of pops code starts with.
func sizeOfPops(code []byte) int {
	total := 0
	for range maxEpilogPops {
		_, size := matchPop(code[total:])
		if size == 0 {
			break
		}
		total += size
	}
	return total
}

// matchPop returns the register and the size of the pop that code starts with. The size is 0 if there is none.
func matchPop(code []byte) (reg xdata.Reg, size int) {
	switch {
	case len(code) > 0 && isPop(code[0]):
		return register(rex, code[0]), 1
	case len(code) > 1 && code[0]&rexMask == rex && isPop(code[1]):
		return register(code[0], code[1]), 2
	}
	return 0, 0
}

func isPop(opcode byte) bool { return opcode&^registerBits == opPop }

// matchExit reports whether code, which lies at rva, starts with an instruction that leaves the function.
func (f *Fragment) matchExit(code []byte, rva uint32) bool {
	c := cursor.New(code)
	first := c.U8()
	if first == prefixBND {
		first = c.U8()
	}
	// next is the address after what has been read, from which a jump counts.
	next := func() uint32 { return rva + uint32(c.Offset()) }
	// Past the end of the code the cursor gives 0, which matches no opcode here.
	switch first {
	case opRet, opRetImm16:
		return true
	case prefixREP:
		return c.U8() == opRet
	case opJumpRel8:
		distance := int8(c.U8())
		return c.Err() == nil && f.isTailCall(next()+uint32(distance))
	case opJumpRel32:
		distance := c.U32()
		return c.Err() == nil && f.isTailCall(next()+distance)
	case opIndirect:
		return c.U8() == modRMJumpViaRIP
	}
	// Compilers tell an indirect tail call from a switch by a REX.W that the jump does not need.
	hasRexW := first&(rexMask|rexW) == rex|rexW
	return hasRexW && c.U8() == opIndirect && c.U8()&regField == regFieldJump
}

// isTailCall reports whether a direct jump goes to the function's own start, or to no fragment of it.
func (f *Fragment) isTailCall(target uint32) bool {
	if own := &f.Chain[0]; own.Contains(target) {
		return target == own.Begin && !own.Info.IsChained()
	}
	return !f.StaysInFunction(target)
}

// StaysInFunction reports whether an address lies in a fragment of f's function, past its start.
func (f *Fragment) StaysInFunction(target uint32) bool {
	start := f.Primary().Begin
	entry, listed := f.table.Lookup(target)
	if target == start || !listed {
		return false
	}
	primary, err := Primary(f.table, entry)
	return err == nil && primary.Begin == start
}
