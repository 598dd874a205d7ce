package x86

import (
	"encoding/binary"

	"github.com/unwind64/unwind64/xdata"
)

// This file decodes the few instructions that are most of compiled code, where they have no prefix but REX.
// It gives just what the decoder does, in a third of the time.

// decodeCommon reports whether code starts with one of those instructions, and then fills in i.
func (i *Inst) decodeCommon(code *[window]byte) bool {
	var rex, at uint8
	if code[0]&0xf0 == 0x40 {
		rex, at = code[0], 1
	}
	opcode := code[at]
	at++
	size := 4 + 4*bit(rex, 3)
	inOpcode := xdata.Reg(bit(rex, 0)<<3 | opcode&7)
	switch opcode {
	case 0x8b, 0x89, 0x8d, 0x85, 0x33, 0x3b:
		i.Size = size
		i.withTwoOperands(opcode, code, at, rex)
	case 0x50, 0x51, 0x52, 0x53, 0x54, 0x55, 0x56, 0x57:
		i.Op, i.Len, i.Size, i.Src = Push, at, 8, inOpcode
	case 0x58, 0x59, 0x5a, 0x5b, 0x5c, 0x5d, 0x5e, 0x5f:
		i.Op, i.Len, i.Size, i.Dst = Pop, at, 8, inOpcode
	case 0x70, 0x71, 0x72, 0x73, 0x74, 0x75, 0x76, 0x77, 0x78, 0x79, 0x7a, 0x7b, 0x7c, 0x7d, 0x7e, 0x7f:
		i.Op, i.Len, i.Size, i.Imm, i.When = Branch, at+1, size, int64(int8(code[at])), conditions[opcode&0x0f]
	case 0xeb:
		i.Op, i.Len, i.Size, i.Imm = Jump, at+1, size, int64(int8(code[at]))
	case 0xe9:
		i.Op, i.Len, i.Size, i.Imm = Jump, at+4, size, int64(int32At(code, at))
	case 0xe8:
		i.Op, i.Len, i.Size, i.Imm = Call, at+4, size, int64(int32At(code, at))
	case 0xc3:
		i.Op, i.Len, i.Size = Return, at, size
	case 0x83, 0x81:
		return size == 8 && i.addsToRegister(opcode, code, at, rex)
	case 0x0f:
		if code[at]&0xf0 != 0x80 {
			return false
		}
		i.Op, i.Len, i.Size, i.Imm, i.When = Branch, at+5, size, int64(int32At(code, at+1)), conditions[code[at]&0x0f]
	default:
		return false
	}
	return true
}

// withTwoOperands decodes an instruction from its ModRM byte on, which is laid out as readModRM says.
func (i *Inst) withTwoOperands(opcode uint8, code *[window]byte, at, rex uint8) {
	modRM := code[at%window]
	reg, rm := xdata.Reg(bit(rex, 2)<<3|modRM>>3&7), xdata.Reg(bit(rex, 0)<<3|modRM&7)
	i.Len = at + 1
	if modRM>>6 != modRegister {
		i.readMemory(code, modRM, rex)
		rm = None
	}
	switch {
	case opcode == 0x8b: // mov reg, r/m
		i.Op, i.Dst, i.Src = Move, reg, rm
	case opcode == 0x89: // mov r/m, reg
		i.Op, i.Dst, i.Src = Move, rm, reg
	case opcode == 0x8d && i.Size == 8 && rm == None:
		i.Op, i.Dst = Lea, reg
	case opcode == 0x8d, opcode == 0x33: // a narrow lea, and xor
		i.Writes = 1 << reg
	case opcode == 0x3b && i.Size == 8 && rm != None:
		i.Op, i.Dst, i.Src = Compare, reg, rm
	}
}

// addsToRegister decodes "add" and "sub" of a constant and a whole register, and reports whether it is one of those.
func (i *Inst) addsToRegister(opcode uint8, code *[window]byte, at, rex uint8) bool {
	modRM := code[at%window]
	operation := modRM >> 3 & 7
	if modRM>>6 != modRegister || (operation != aluAdd && operation != aluSub) {
		return false
	}
	i.Op, i.Size, i.Dst = AddImm, 8, xdata.Reg(bit(rex, 0)<<3|modRM&7)
	if opcode == 0x83 {
		i.Len, i.Imm = at+2, int64(int8(code[(at+1)%window]))
	} else {
		i.Len, i.Imm = at+5, int64(int32At(code, at+1))
	}
	if operation == aluSub {
		i.Imm = -i.Imm
	}
	return true
}

// readMemory reads what follows the ModRM byte of a memory operand, and adds that to the length.
func (i *Inst) readMemory(code *[window]byte, modRM, rex uint8) {
	mod, base := modRM>>6, modRM&7
	m, absent := &i.Mem, RIP // what stands for a base that is absent
	m.Index, m.Known = None, true
	if base == sibFollows {
		sib := code[i.Len%window]
		i.Len++
		base, m.Scale, absent = sib&7, 1<<(sib>>6), None
		if index := xdata.Reg(bit(rex, 1)<<3 | sib>>3&7); index != xdata.RSP {
			m.Index = index
		}
	}
	m.Base = xdata.Reg(bit(rex, 0)<<3 | base)
	if mod == modNoDisp && base == noBase {
		m.Base, mod = absent, modDisp32
	}
	switch mod {
	case modDisp8:
		m.Disp = int32(int8(code[i.Len%window]))
		i.Len++
	case modDisp32:
		m.Disp = int32At(code, i.Len)
		i.Len += 4
	}
}

// int32At reads at an offset of less than 16.
func int32At(code *[window]byte, at uint8) int32 {
	return int32(binary.LittleEndian.Uint32(code[at%16:]))
}
