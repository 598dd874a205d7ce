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
	for operation := range 8 { // add, or, adc, sbb, and, sub, xor, cmp
		toRM, toReg := writesRM, writesReg
		if operation == aluCompare {
			toRM, toReg = writesNothing, writesNothing
		}
		forms := one[operation<<3:]
		forms[0], forms[1] = form{toRM, true, 0, true}, form{toRM, true, 0, false}
		forms[2], forms[3] = form{toReg, true, 0, true}, form{toReg, true, 0, false}
		forms[4], forms[5] = form{writesNothing, false, 1, false}, form{writesNothing, false, 4, false}
	}
	for condition := range 16 {
		one[0x70+condition], two[0x80+condition] = form{writesNothing, false, 1, false}, form{writesNothing, false, 4, false}
		two[0x40+condition], two[0x90+condition] = form{writesReg, true, 0, false}, form{writesRM, true, 0, true} // cmov, set
	}
	for reg := range 8 {
		one[0xb8+reg] = form{writesInOpcode, false, 4, false}
	}
	one[0x63], one[0x8b], one[0x8d] = form{writesReg, true, 0, false}, one[0x03], one[0x03] // movsxd, mov, lea
	one[0x88], one[0x89], one[0x8a] = one[0x00], one[0x01], one[0x02]                       // mov
	one[0x84], one[0x85], one[0xa8], one[0xa9] = one[0x38], one[0x39], one[0x3c], one[0x3d] // test
	one[0x80], one[0x83] = form{writesRMUnlessCompare, true, 1, true}, form{writesRMUnlessCompare, true, 1, false}
	one[0x81] = form{writesRMUnlessCompare, true, 4, false}
	one[0xc1], one[0xd1], one[0xd3] = form{writesRM, true, 1, false}, one[0x01], one[0x01] // shifts
	one[0xc6], one[0xc7] = form{writesRM, true, 1, true}, form{writesRM, true, 4, false}   // mov of a constant
	one[0xe8], one[0xff] = form{writesNothing, false, 4, false}, form{incrementsOrCalls, true, 0, false}
	one[0x98], one[0x99], one[0xcc] = form{effect: writesNothing}, form{effect: writesNothing}, form{effect: writesNothing}
	two[0x1f] = one[0x39]                                        // nop
	for _, opcode := range []int{0xaf, 0xb6, 0xb7, 0xbe, 0xbf} { // imul, movzx, movsx
		two[opcode] = one[0x03]
	}
	two[0x10], two[0x28], two[0x57] = form{loadsVector, true, 0, false}, form{loadsVector, true, 0, false}, form{loadsVector, true, 0, false}
	two[0x11], two[0x29] = form{storesVector, true, 0, false}, form{storesVector, true, 0, false}
	return one, two
}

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

// skipOne returns the length of an instruction, or 0 to stop at it.
func skipOne(code *[16]byte, w *Watch) uint {
	const rexW, rexR, rexX, rexB, direct, sib = 8, 4, 2, 1, 3, 4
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
	watched := w.Writes | 1<<xdata.RSP
	if !f.hasModRM {
		switch {
		case f.effect == writesNothing:
			return at + uint(f.immediate)
		case f.effect == writesInOpcode && watched&(1<<(opcode&7|rex&rexB<<3)) == 0:
			return at + uint(f.immediate) + rex&rexW/2 // with REX.W, the constant has 64 bits
		}
		return 0
	}
	modRM := uint(code[at])
	mod, group, rm := modRM>>6, modRM>>3&7, modRM&7
	reg, changesRM, first := group|rex&rexR<<1, false, uint(0)
	at++
	switch f.effect {
	case writesReg, loadsVector:
		if f.effect == loadsVector {
			reg += uint(xdata.XMM0)
		} else if f.isByte && rex == 0 {
			reg &= 3
		}
		if watched&(1<<reg) != 0 {
			return 0
		}
	case writesRM:
		changesRM = true
		if opcode&^1 == 0xc6 && group != 0 { // xabort and xbegin
			return 0
		}
	case storesVector:
		changesRM, first = true, uint(xdata.XMM0)
	case writesRMUnlessCompare:
		changesRM = group != aluCompare
	case incrementsOrCalls:
		if group > 2 {
			return 0
		}
		changesRM = group < 2
	}
	if mod == direct {
		target := first + (rm | rex&rexB<<3)
		if f.isByte && rex == 0 {
			target &= 3
		}
		if (changesRM && watched&(1<<target) != 0) || opcode == 0x8d {
			return 0
		}
		return at + uint(f.immediate)
	}
	indexed := false
	if rm == sib {
		indexed, rm = code[at]>>3&7 != sib || rex&rexX != 0, uint(code[at]&7)
		at++
	}
	var disp int32
	switch {
	case mod == 1:
		disp = int32(int8(code[at]))
		at++
	case mod == 2 && indexed:
		return 0
	case mod == 2:
		disp = int32(binary.LittleEndian.Uint32(code[at:]))
		at += 4
	case rm == 5: // RIP, or no base
		return at + 4 + uint(f.immediate)
	}
	if changesRM && xdata.Reg(rm|rex&rexB<<3) == w.Base && w.From <= disp && disp < w.To {
		return 0
	}
	return at + uint(f.immediate)
}
