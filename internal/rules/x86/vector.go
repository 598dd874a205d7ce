package x86

import "github.com/unwind64/unwind64/xdata"

// isVector reports whether a legacy opcode of the 0F map is MMX or SSE.
func isVector(op uint8) bool {
	return op&0xf8 == 0x10 || op&0xf8 == 0x28 || 0x50 <= op && op <= 0x7f || op == 0xc2 || 0xc4 <= op && op <= 0xc6 || 0xd0 <= op && op < 0xff
}

// A destination is the operand that a vector instruction writes.
type destination uint8

const (
	toNothing destination = iota // or to flags, a mask, a tile or an MMX register
	toVectorReg
	toVectorRM
	toVectorV
	toGeneralReg
	toGeneralRM
	toGeneralV
	described // the instruction needed more than this
)

func (d *decoder) vector() {
	d.Size = 2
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
		d.Mem.Known = false
	}
	switch to {
	case toVectorReg:
		d.writeVector(d.reg)
	case toVectorV:
		d.writeVector(d.vvvv)
	case toVectorRM:
		if d.Stores = d.memory; !d.memory {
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

func (d *decoder) vectorRM() uint8 {
	if d.encoding == evex {
		return d.rm&15 | d.index&16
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
	if d.masked || d.opcodeMap != map0F || d.reg > 15 || !d.memory && d.vectorRM() > 15 {
		return to
	}
	reg, rm := xdata.XMM0+xdata.Reg(d.reg), None
	if !d.memory {
		rm = xdata.XMM0 + xdata.Reg(d.vectorRM())
	}
	if d.is(Move, reg, rm); to == toVectorRM {
		d.is(Move, rm, reg)
	}
	if d.Size = d.vectorSize; d.compressed {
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
	if d.Size = 8; to == toGeneralRM {
		d.Dst, d.Src = d.Src, d.Dst
	}
	return described
}

func (d *decoder) destination0F() destination {
	scalar := d.prefix >= 0xf2
	switch op := d.opcode; op {
	case 0x10, 0x28, 0x11, 0x29:
		to := toVectorReg + destination(op&1)
		if scalar {
			return to
		}
		return d.wholeMove(to)
	case 0x13, 0x17, 0x2b:
		return toVectorRM
	case 0x2c, 0x2d:
		if scalar {
			return toGeneralReg
		}
		return toNothing
	case 0x50, 0x93, 0xc5, 0xd7:
		return toGeneralReg
	case 0x2e, 0x2f, 0x41, 0x42, 0x44, 0x45, 0x46, 0x47, 0x4a, 0x4b, 0x90, 0x92, 0x98, 0x99, 0xf7:
		return toNothing
	case 0x91, 0xae, 0xe7:
		d.Stores = d.memory && (op != 0xae || d.group == 3)
		return toNothing
	case 0x77:
		if d.vectorSize > 16 { // vzeroall
			d.Writes = allXMM
		}
		return toNothing
	}
	if !d.isMMX() || d.opcode < 0x60 || d.opcode == 0xc2 || d.opcode == 0xc6 {
		return d.destinationSSE2()
	}
	if d.opcode == 0x7e {
		return toGeneralRM
	}
	d.Stores = d.memory && d.opcode == 0x7f
	return toNothing
}

func (d *decoder) destinationSSE2() destination {
	switch d.opcode {
	case 0x64, 0x65, 0x66, 0x74, 0x75, 0x76, 0xc2:
		if d.encoding == evex {
			return toNothing
		}
	case 0x6e:
		return d.quadMove(toVectorReg)
	case 0x7e:
		if d.prefix == 0x66 {
			return d.quadMove(toGeneralRM)
		}
	case 0x6f:
		return d.wholeMove(toVectorReg)
	case 0x7f:
		return d.wholeMove(toVectorRM)
	case 0x71, 0x72, 0x73:
		if d.encoding == legacy {
			return toVectorRM
		}
		return toVectorV
	case 0x78, 0x79:
		if d.encoding == evex && d.prefix >= 0xf2 {
			return toGeneralReg
		}
	case 0xd6:
		if d.prefix == 0x66 {
			return toVectorRM
		}
		if d.prefix == 0xf2 {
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
	case d.encoding == evex && d.prefix == 0xf3 && 0x10 <= op && op <= 0x35 && op&15 <= 5: // narrowing moves
		return toVectorRM
	}
	switch op {
	case 0x0e, 0x0f, 0x17, 0x49, 0x4b, 0x5c, 0x5e, 0x6c:
		return toNothing
	case 0x2e, 0x2f, 0x63, 0x8a, 0x8b, 0x8e:
		if d.encoding != evex || op > 0x2f {
			return toVectorRM
		}
	case 0x26, 0x27, 0x29, 0x37, 0x39, 0x68, 0x8f, 0xa0, 0xa1, 0xa2, 0xa3:
		if d.encoding == evex && (op != 0x39 || d.prefix == 0xf3) {
			d.Mem.Known = false
			return toNothing
		}
	case 0x90, 0x91, 0x92, 0x93: // gathers clear their mask
		if d.Mem.Known = false; d.encoding == vex {
			d.writeVector(d.vvvv)
		}
	}
	return toVectorReg
}

// destinationBits covers BMI, ADX, crc32 and movbe, which sit among the vector instructions.
func (d *decoder) destinationBits() destination {
	switch {
	case d.opcode == 0xf1 && d.prefix != 0xf2, d.opcode == 0xf9:
		return toGeneralRM
	case d.opcode == 0xf3:
		return toGeneralV
	case d.opcode == 0xf6 && d.encoding != legacy: // mulx
		d.write(d.vvvv)
	case d.opcode > 0xf7:
		return toNothing
	}
	return toGeneralReg
}

func (d *decoder) destination0F3A() destination {
	switch d.opcode {
	case 0x14, 0x15, 0x16, 0x17:
		return toGeneralRM
	case 0x19, 0x1b, 0x1d, 0x39, 0x3b:
		return toVectorRM
	case 0x1e, 0x1f, 0x30, 0x31, 0x32, 0x33, 0x3e, 0x3f, 0x66, 0x67, 0xc2:
		return toNothing
	case 0x60, 0x62:
		d.writeVector(0)
		return described
	case 0x61, 0x63:
		d.Writes = rcx
		return described
	case 0xf0:
		return toGeneralReg
	case 0x0f:
		if d.isMMX() {
			return toNothing
		}
	}
	return toVectorReg
}

// promoted covers APX's forms of the integer instructions, of which only the stack's are known.
func (d *decoder) promoted() {
	d.Op, d.Size = Invalid, 8
	if d.opcode == 0xff && d.group == 6 && !d.memory {
		d.is(Push2, xdata.Reg(d.vvvv), xdata.Reg(d.rm))
	} else if d.opcode == 0x8f && d.group == 0 && !d.memory {
		d.is(Pop2, xdata.Reg(d.vvvv), xdata.Reg(d.rm))
	}
}
