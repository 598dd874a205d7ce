package x86

import (
	"encoding/binary"

	"github.com/unwind64/unwind64/xdata"
)

// This file passes over the commonest instructions without decoding them, for a caller that looks for a few others.

// A Watch says which instructions Skip must stop at, besides those that it does not know.
type Watch struct {
	Writes uint64 // those that write one of these registers, or RSP
	// Those that store to [Base+n], for n from From up to To.
	Base     xdata.Reg
	From, To int32
}

// A form is what Skip knows of an opcode. The zero form is unknown.
type form struct {
	effect    effect
	hasModRM  bool
	immediate uint8 // bytes, with an operand of 32 bits
	isByte    bool  // without REX, registers 4 to 7 are AH to BH
}

type effect uint8

const (
	unknownEffect effect = iota
	writesNothing        // or only RAX, RDX or the flags
	writesReg
	writesRM
	writesInOpcode
	writesRMUnlessCompare // by ModRM.reg, in the group of arithmetic with a constant
	incrementsOrCalls     // likewise, in the group of 0xff
	loadsVector
	storesVector
)

var oneByteForms, twoByteForms = knownForms()

func knownForms() (one, two [256]form) {
	withRM := func(e effect, immediate uint8) form { return form{effect: e, hasModRM: true, immediate: immediate} }
	withByteRM := func(e effect, immediate uint8) form { return form{e, true, immediate, true} }
	plain := func(immediate uint8) form { return form{effect: writesNothing, immediate: immediate} }
	set := func(table *[256]form, f form, opcodes ...int) {
		for _, opcode := range opcodes {
			table[opcode] = f
		}
	}
	for operation := range 8 { // add, or, adc, sbb, and, sub, xor, cmp
		toRM, toReg := writesRM, writesReg
		if operation == aluCompare {
			toRM, toReg = writesNothing, writesNothing
		}
		copy(one[operation<<3:], []form{
			withByteRM(toRM, 0), withRM(toRM, 0), withByteRM(toReg, 0), withRM(toReg, 0), plain(1), plain(4),
		})
	}
	for condition := range 16 {
		one[0x70+condition] = plain(1)                // jcc
		two[0x80+condition] = plain(4)                // jcc
		two[0x40+condition] = withRM(writesReg, 0)    // cmov
		two[0x90+condition] = withByteRM(writesRM, 0) // set
	}
	for reg := range 8 {
		one[0xb8+reg] = form{effect: writesInOpcode, immediate: 4} // mov of a constant
	}
	set(&one, withRM(writesReg, 0), 0x63, 0x8b, opcodeLea) // movsxd, mov, lea
	set(&one, withByteRM(writesReg, 0), 0x8a)              // mov
	set(&one, withRM(writesRM, 0), 0x89, 0xd1, 0xd3)       // mov, shifts
	set(&one, withByteRM(writesRM, 0), 0x88)               // mov
	set(&one, withRM(writesRM, 1), 0xc1)                   // shifts
	set(&one, withByteRM(writesRM, 1), opcodeMoveByte)
	set(&one, withRM(writesRM, 4), opcodeMoveByte+1)
	set(&one, withByteRM(writesRMUnlessCompare, 1), 0x80)
	set(&one, withRM(writesRMUnlessCompare, 4), 0x81)
	set(&one, withRM(writesRMUnlessCompare, 1), 0x83)
	set(&one, withRM(incrementsOrCalls, 0), 0xff)
	set(&one, withRM(writesNothing, 0), 0x84, 0x85)               // test
	set(&one, plain(1), 0xa8)                                     // test
	set(&one, plain(4), 0xa9, 0xe8)                               // test, call
	set(&one, plain(0), 0x98, 0x99, 0xcc)                         // cdqe, cqo, int3
	set(&two, withRM(writesNothing, 0), 0x1f)                     // nop
	set(&two, withRM(writesReg, 0), 0xaf, 0xb6, 0xb7, 0xbe, 0xbf) // imul, movzx, movsx
	set(&two, withRM(loadsVector, 0), 0x10, 0x28, 0x57)           // movups, movaps, xorps
	set(&two, withRM(storesVector, 0), 0x11, 0x29)                // movups, movaps
	return one, two
}

const opcodeLea, opcodeMoveByte = 0x8d, 0xc6

// Skip returns how many bytes at the start of code are whole instructions that a watch does not stop at. It
// passes over branches and calls, and stops at every jump, return, push and pop, and at any index with a
// displacement of 32 bits, as into a jump table. It may stop sooner, and does near the end of code.
func Skip(code []byte, w *Watch) int {
	const longest = 16 // of the known forms, and a power of two
	at := 0
	for len(code)-at >= longest {
		size := skipOne((*[longest]byte)(code[at:]), w)
		if size == 0 {
			break
		}
		at += int(size)
	}
	return at
}

// The bits of a REX prefix, 0100WRXB. R, X and B are the fourth bit of ModRM.reg, of the index, and of the base.
const skipW, skipR, skipX, skipB = 8, 4, 2, 1

// skipOne returns the length of an instruction, or 0 to stop at it.
func skipOne(code *[16]byte, w *Watch) uint {
	var at, rex uint
	if code[0]&0xf0 == 0x40 {
		at, rex = 1, uint(code[0])
	}
	opcode := uint(code[at])
	f := oneByteForms[opcode]
	if opcode == 0x0f {
		at++
		f = twoByteForms[code[at]]
	}
	at++
	if !f.hasModRM {
		switch {
		case f.effect == writesNothing:
			return at + uint(f.immediate)
		case f.effect == writesInOpcode && !w.watches(f, opcode&7, rex, skipB, xdata.RAX):
			return at + uint(f.immediate) + (rex&skipW)/2 // with W, the constant has four bytes more
		}
		return 0
	}
	// ModRM is mod:2 reg:3 rm:3.
	const direct = 3
	modRM := uint(code[at])
	reg, changesRM, first := modRM>>3&7, false, xdata.RAX
	switch f.effect {
	case writesReg:
		if w.watches(f, reg, rex, skipR, xdata.RAX) {
			return 0
		}
	case loadsVector:
		if w.watches(f, reg, rex, skipR, xdata.XMM0) {
			return 0
		}
	case writesRM:
		if opcode&^1 == opcodeMoveByte && reg != 0 { // xabort and xbegin
			return 0
		}
		changesRM = true
	case storesVector:
		changesRM, first = true, xdata.XMM0
	case writesRMUnlessCompare:
		changesRM = reg != aluCompare
	case incrementsOrCalls:
		const call = 2 // after inc and dec
		if reg > call {
			return 0
		}
		changesRM = reg != call
	}
	if modRM>>6 != direct {
		return w.skipMemory(code, at, rex, changesRM, f)
	}
	if opcode == opcodeLea || (changesRM && w.watches(f, modRM&7, rex, skipB, first)) {
		return 0
	}
	return at + 1 + uint(f.immediate)
}

// watches reports whether a write of a register stops Skip. Its number has three bits, and one of the REX prefix.
func (w *Watch) watches(f form, number, rex, extension uint, first xdata.Reg) bool {
	if rex&extension != 0 {
		number += 8
	}
	if f.isByte && rex == 0 {
		number &= 3 // AH to BH
	}
	return (w.Writes|1<<xdata.RSP)&(1<<(uint(first)+number)) != 0
}

// skipMemory is the rest of skipOne for a memory operand, whose ModRM byte is at an offset.
func (w *Watch) skipMemory(code *[16]byte, at, rex uint, stores bool, f form) uint {
	const (
		byteDisplacement, longDisplacement = 1, 2
		hasSIB, noIndex, noBase            = 4, 4, 5
	)
	mod, base, indexed := code[at]>>6, uint(code[at]&7), false
	at++
	if base == hasSIB { // scale:2 index:3 base:3
		indexed, base = code[at]>>3&7 != noIndex || rex&skipX != 0, uint(code[at]&7)
		at++
	}
	var disp int32
	switch {
	case mod == byteDisplacement:
		disp = int32(int8(code[at]))
		at++
	case mod == longDisplacement && indexed:
		return 0
	case mod == longDisplacement:
		disp = int32(binary.LittleEndian.Uint32(code[at:]))
		at += 4
	case base == noBase: // or RIP
		return at + 4 + uint(f.immediate)
	}
	if rex&skipB != 0 {
		base += 8
	}
	if stores && xdata.Reg(base) == w.Base && w.From <= disp && disp < w.To {
		return 0
	}
	return at + uint(f.immediate)
}
