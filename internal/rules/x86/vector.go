package x86

import "github.com/unwind64/unwind64/xdata"

// isVector reports whether a legacy opcode of the 0F map is MMX or SSE.
func isVector(op uint8) bool {
	return within(op, 0x10, 0x17) || within(op, 0x28, 0x2f) || within(op, 0x50, 0x7f) ||
		op == 0xc2 || within(op, 0xc4, 0xc6) || within(op, 0xd0, 0xfe)
}

func within(op, first, last uint8) bool { return first <= op && op <= last }

// A destination is the operand that a vector instruction writes:
// a vector or a general register, named by ModRM.reg, ModRM.rm or vvvv.
type destination uint8

const (
	toNothing destination = iota // or to flags, a mask, a tile or an MMX register
	toVectorReg
	toVectorRM
	toVectorV
	toGeneralReg
	toGeneralRM
	toGeneralV
	described // none of these says enough, and Inst has been filled in
)

// vector covers all but the legacy integer instructions. Most write the vector
// register in ModRM.reg, so the functions for each map list only the others.
func (d *decoder) vector() {
	d.Size = 2 // the least that counts as a store
	if d.encoding == evex && !d.memory && d.opcodeMap != mapAPX {
		d.index <<= 1 // here X is the fifth bit of a vector register
	}
	to := toVectorReg
	switch d.opcodeMap {
	case map0F, mapHalf:
		to = d.destination0F()
	case map0F38:
		to = d.destination0F38()
	case map0F3A:
		to = d.destination0F3A()
	case mapAPX:
		d.promoted()
		return
	}
	if d.compressed {
		d.Mem.Known = false // the unit is known only for whole moves
	}
	switch to {
	case toVectorReg:
		d.writeVector(d.reg)
	case toVectorV:
		d.writeVector(d.vvvv)
	case toVectorRM:
		d.Stores = d.memory
		if !d.memory {
			d.writeVector(d.vectorRM())
		}
	case toGeneralReg:
		d.write(d.reg)
	case toGeneralV:
		d.write(d.vvvv)
	case toGeneralRM:
		d.writeRM()
	}
}

// vectorRM returns the number of the vector register in ModRM.rm.
func (d *decoder) vectorRM() uint8 {
	if d.encoding == evex {
		const bit4 = 1 << 4
		return d.rm&^bit4 | d.index&bit4
	}
	return d.rm
}

// writeVector ignores registers above XMM15, which no function must preserve.
func (d *decoder) writeVector(number uint8) {
	if number < 16 {
		d.Writes |= 1 << (uint8(xdata.XMM0) + number)
	}
}

func (d *decoder) isMMX() bool { return d.encoding == legacy && d.prefix == 0 }

// wholeMove describes a move of a whole vector, of which the low 16 bytes are followed.
func (d *decoder) wholeMove(to destination) destination {
	aboveXMM15 := d.reg > 15 || (!d.memory && d.vectorRM() > 15)
	if d.masked || d.opcodeMap != map0F || aboveXMM15 {
		return to
	}
	reg, rm := xdata.XMM0+xdata.Reg(d.reg), None
	if !d.memory {
		rm = xdata.XMM0 + xdata.Reg(d.vectorRM())
	}
	if to == toVectorRM {
		d.is(Move, rm, reg)
	} else {
		d.is(Move, reg, rm)
	}
	d.Size = d.vectorSize
	if d.compressed {
		d.Mem.Disp, d.compressed = d.Mem.Disp*int32(d.Size), false
	}
	return described
}

// quadMove describes movq between a general and a vector register, where assembly parks addresses.
func (d *decoder) quadMove(to destination) destination {
	if !d.wide || d.memory || d.reg > 15 || d.opcodeMap != map0F {
		return to
	}
	d.is(Move, xdata.XMM0+xdata.Reg(d.reg), xdata.Reg(d.rm))
	d.Size = 8
	if to == toGeneralRM {
		d.Dst, d.Src = d.Src, d.Dst
	}
	return described
}

func (d *decoder) destination0F() destination {
	scalar := d.hasF2OrF3()
	switch op := d.opcode; op {
	case 0x10, 0x28, 0x11, 0x29: // movups, movaps, movss and their kin
		to := toVectorReg
		if isStore := op&1 != 0; isStore {
			to = toVectorRM
		}
		if scalar {
			return to
		}
		return d.wholeMove(to)
	case 0x13, 0x17, 0x2b: // stores by movlps, movhps and movntps
		return toVectorRM
	case 0x2c, 0x2d: // conversions to an integer, or to MMX
		if scalar {
			return toGeneralReg
		}
		return toNothing
	case 0x50, 0x93, 0xc5, 0xd7: // movmskps, kmov, pextrw and pmovmskb
		return toGeneralReg
	case 0x2e, 0x2f, 0x41, 0x42, 0x44, 0x45, 0x46, 0x47, 0x4a, 0x4b, 0x90, 0x92, 0x98, 0x99, 0xf7:
		// ucomiss, comiss, the operations on mask registers, and maskmovdqu
		return toNothing
	case 0x91, 0xae, 0xe7: // stores by kmov, vstmxcsr and movntdq
		d.Stores = d.memory && (op != 0xae || d.group == 3)
		return toNothing
	case 0x77: // emms and vzeroupper keep the low 16 bytes
		if d.vectorSize > 16 { // vzeroall
			d.Writes = allXMM
		}
		return toNothing
	}
	// Without a prefix, the opcodes from 0x60 on are MMX, but for cmpps and shufps.
	if !d.isMMX() || d.opcode < 0x60 || d.opcode == 0xc2 || d.opcode == 0xc6 {
		return d.destinationSSE2()
	}
	if d.opcode == 0x7e { // movd
		return toGeneralRM
	}
	d.Stores = d.memory && d.opcode == 0x7f // movq
	return toNothing
}

func (d *decoder) destinationSSE2() destination {
	switch d.opcode {
	case 0x64, 0x65, 0x66, 0x74, 0x75, 0x76, 0xc2: // comparisons, which with EVEX write a mask
		if d.encoding == evex {
			return toNothing
		}
	case 0x6e: // movd and movq to a vector register
		return d.quadMove(toVectorReg)
	case 0x7e: // with 66, from one
		if d.prefix == prefix66 {
			return d.quadMove(toGeneralRM)
		}
	case 0x6f: // loads by movdqa and movdqu
		return d.wholeMove(toVectorReg)
	case 0x7f: // their stores
		return d.wholeMove(toVectorRM)
	case 0x71, 0x72, 0x73: // shifts by a constant
		if d.encoding == legacy {
			return toVectorRM
		}
		return toVectorV
	case 0x78, 0x79: // with EVEX, conversions to an unsigned integer
		if d.encoding == evex && d.hasF2OrF3() {
			return toGeneralReg
		}
	case 0xd6: // movq with 66, and movdq2q with f2
		if d.prefix == prefix66 {
			return toVectorRM
		}
		if d.prefix == prefixF2 {
			return toNothing
		}
	}
	return toVectorReg
}

func (d *decoder) destination0F38() destination {
	op := d.opcode
	switch {
	case op >= 0xf0:
		return d.destinationBits()
	case d.isMMX() && op < 0x20:
		return toNothing
	case d.encoding == evex && d.prefix == prefixF3 && within(op, 0x10, 0x35) && op&0x0f <= 5:
		// vpmovwb and the other narrowing moves
		return toVectorRM
	}
	switch op {
	case 0x0e, 0x0f, 0x17, 0x49, 0x4b, 0x5c, 0x5e, 0x6c:
		// vtestps, vtestpd, ptest, and the operations on tiles
		return toNothing
	case 0x2e, 0x2f, 0x63, 0x8a, 0x8b, 0x8e:
		// Masked and compressing stores. With EVEX, 2e and 2f are none.
		if d.encoding != evex || op > 0x2f {
			return toVectorRM
		}
	case 0x26, 0x27, 0x29, 0x37, 0x39, 0x68, 0x8f, 0xa0, 0xa1, 0xa2, 0xa3:
		// With EVEX these write a mask, or scatter to a vector of addresses. Without f3, 39 is vpminsd.
		if d.encoding == evex && (op != 0x39 || d.prefix == prefixF3) {
			d.Mem.Known = false
			return toNothing
		}
	case 0x90, 0x91, 0x92, 0x93: // gathers clear their mask
		d.Mem.Known = false
		if d.encoding == vex {
			d.writeVector(d.vvvv)
		}
	}
	return toVectorReg
}

// destinationBits covers BMI, ADX, crc32 and movbe, which sit among the vector instructions.
func (d *decoder) destinationBits() destination {
	switch {
	case d.opcode == 0xf1 && d.prefix != prefixF2, d.opcode == 0xf9: // stores by movbe and movdiri
		return toGeneralRM
	case d.opcode == 0xf3: // blsr, blsmsk and blsi
		return toGeneralV
	case d.opcode == 0xf6 && d.encoding != legacy: // mulx
		d.write(d.vvvv)
	case d.opcode > 0xf7: // movdir64b and enqcmd among others
		return toNothing
	}
	return toGeneralReg
}

func (d *decoder) destination0F3A() destination {
	switch d.opcode {
	case 0x14, 0x15, 0x16, 0x17: // pextrb, pextrw, pextrd and extractps
		return toGeneralRM
	case 0x19, 0x1b, 0x1d, 0x39, 0x3b: // vextractf128 and its kin, and vcvtps2ph
		return toVectorRM
	case 0x1e, 0x1f, 0x30, 0x31, 0x32, 0x33, 0x3e, 0x3f, 0x66, 0x67, 0xc2:
		// Comparisons, shifts and classifications that write a mask.
		return toNothing
	case 0x60, 0x62: // pcmpestrm and pcmpistrm
		d.writeVector(0)
		return described
	case 0x61, 0x63: // pcmpestri and pcmpistri
		d.Writes = rcx
		return described
	case 0xf0: // rorx
		return toGeneralReg
	case 0x0f: // palignr
		if d.isMMX() {
			return toNothing
		}
	}
	return toVectorReg
}

// promoted covers APX's forms of the integer instructions, of which only the stack's are known.
func (d *decoder) promoted() {
	d.Op, d.Size = Invalid, 8
	switch {
	case d.memory:
	case d.opcode == 0xff && d.group == 6:
		d.is(Push2, xdata.Reg(d.vvvv), xdata.Reg(d.rm))
	case d.opcode == 0x8f && d.group == 0:
		d.is(Pop2, xdata.Reg(d.vvvv), xdata.Reg(d.rm))
	}
}
