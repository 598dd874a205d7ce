package x86

import (
	"encoding/binary"

	"github.com/unwind64/unwind64/xdata"
)

// This file finds the fields of an instruction. The others say what they mean.

// The shape of each opcode, a character for each and a row for each high nibble:
//
//	.  nothing follows     b  8-bit immediate     z  16 or 32 bits     v  16, 32 or 64 bits
//	m  ModRM               B  ModRM and b         Z  ModRM and z       g  ModRM, and b or z for test
//	w  16 bits             e  24 bits             d  32 bits           a  an address
//	p  prefix or escape    x  invalid
const (
	oneByteShapes = "" +
		"mmmmbzxxmmmmbzxp" + "mmmmbzxxmmmmbzxx" + "mmmmbzpxmmmmbzpx" + "mmmmbzpxmmmmbzpx" +
		"pppppppppppppppp" + "................" + "xxpmppppzZbB...." + "bbbbbbbbbbbbbbbb" +
		"BZxBmmmmmmmmmmmm" + "..........x....." + "aaaa....bz......" + "bbbbbbbbvvvvvvvv" +
		"BBw.ppBZe.w..bx." + "mmmmxpx.mmmmmmmm" + "bbbbbbbbddxb...." + "p.pp..gg......mm"
	twoByteShapes = "" +
		"mmmmx.....x.xm.B" + "mmmmmmmmmmmmmmmm" + "mmmmxxxxmmmmmmmm" + "......x.pxpxxxxx" +
		"mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm" + "BBBBmmm.mmmmmmmm" +
		"dddddddddddddddd" + "mmmmmmmmmmmmmmmm" + "...mBmmm...mBmmm" + "mmmmmmmmmmBmmmmm" +
		"mmBmBBBm........" + "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm" + "mmmmmmmmmmmmmmmm"
)

type encoding uint8

const (
	legacy encoding = iota
	vex
	evex
	xop
)

// Opcode maps.
const (
	mapOneByte = 0
	map0F      = 1
	map0F38    = 2
	map0F3A    = 3
	mapAPX     = 4
	mapHalf    = 5
	mapHalf38  = 6
	mapXOP8    = 8
	mapXOP10   = 10
)

// window is more than prefixes, fields and immediates can reach, so reading needs no checks.
const window = 32

type decoder struct {
	*Inst
	code *[window]byte
	pos  uint8

	encoding   encoding
	opcodeMap  uint8
	opcode     uint8
	prefix     uint8 // 0x66, 0xf2, 0xf3 or 0: the one that selects among vector instructions
	narrow     bool  // operands have 16 bits
	short      bool  // addresses have 32 bits
	segment    bool
	rex, wide  bool
	masked     bool
	vectorSize uint8

	// Register numbers. They start as the high bits from a prefix.
	reg, rm, index, vvvv uint8
	group                uint8 // ModRM.reg as an extension of the opcode
	memory               bool
	compressed           bool // Disp is in EVEX's units
}

// Decode replaces i with the instruction at the start of code. Op is Invalid if there is none.
func (i *Inst) Decode(code []byte) {
	*i = Inst{Op: Other, Dst: None, Src: None}
	d := decoder{Inst: i, vectorSize: 16}
	var padded [window]byte
	if d.code = &padded; len(code) >= window {
		d.code = (*[window]byte)(code)
	} else {
		copy(padded[:], code)
	}
	d.readOpcode()
	if !d.readOperands() || int(d.pos) > min(len(code), MaxLen) {
		*i = Inst{}
		return
	}
	i.Len = d.pos
	switch {
	case d.encoding == legacy && d.opcodeMap == mapOneByte:
		d.oneByte()
	case d.encoding == legacy && d.opcodeMap == map0F && !isVector(d.opcode):
		d.twoByte()
	default:
		d.vector()
	}
}

func (d *decoder) next() uint8 {
	d.pos++
	return d.code[(d.pos-1)%window]
}

func (d *decoder) peek() uint8 { return d.code[d.pos%window] }

func (d *decoder) signed(size uint8) int64 {
	field := d.code[min(d.pos, window-8):]
	d.pos += size
	shift := 64 - 8*size
	return int64(binary.LittleEndian.Uint64(field)) << shift >> shift
}

func (d *decoder) readOpcode() {
	var rex uint8
	for d.opcode = d.next(); oneByteShapes[d.opcode] == 'p' && d.pos < MaxLen; d.opcode = d.next() {
		if d.opcode&0xf0 == 0x40 {
			rex = d.opcode
			continue
		}
		if !d.readPrefix() {
			break
		}
		rex = 0 // it counts only just before the opcode
	}
	if rex != 0 {
		d.rex = true
		d.extend(rex)
	}
	switch d.opcode {
	case 0x0f:
		d.opcodeMap, d.opcode = map0F, d.next()
		if d.opcode == 0x38 || d.opcode == 0x3a {
			d.opcodeMap, d.opcode = map0F38+d.opcode>>1&1, d.next()
		}
	case 0xd5: // APX's REX2
		bits := d.next()
		d.extend(bits)
		d.reg, d.index, d.rm = d.reg|bits>>2&16, d.index|bits>>1&16, d.rm|bits&16
		d.rex, d.opcodeMap, d.opcode = true, bits>>7, d.next()
	case 0xc5:
		bits := d.next()
		d.readVEX(vex, bits&0x80|0x60|map0F, bits&0x7f)
	case 0xc4:
		d.readVEX(vex, d.next(), d.next())
	case 0x8f:
		if d.peek()&31 >= mapXOP8 {
			d.readVEX(xop, d.next(), d.next())
		}
	case 0x62:
		d.readEVEX()
	}
}

func (d *decoder) readPrefix() bool {
	switch d.opcode {
	case 0x66:
		if d.narrow = true; d.prefix == 0 {
			d.prefix = 0x66
		}
	case 0xf2, 0xf3:
		d.prefix = d.opcode
	case 0x67:
		d.short = true
	case 0x64, 0x65:
		d.segment = true
	case 0x26, 0x2e, 0x36, 0x3e, 0xf0:
	default:
		return false
	}
	return true
}

// extend takes the four bits W, R, X and B.
func (d *decoder) extend(bits uint8) {
	d.wide, d.reg, d.index, d.rm = bits&8 != 0, bits<<1&8, bits<<2&8, bits<<3&8
}

func (d *decoder) readVEX(e encoding, first, second uint8) {
	d.extend(second>>4&8 | ^first>>5)
	d.encoding, d.opcodeMap, d.rex = e, first&31, true
	d.vvvv, d.vectorSize, d.prefix = ^second>>3&15, 16<<(second>>2&1), [4]uint8{0, 0x66, 0xf3, 0xf2}[second&3]
	d.opcode = d.next()
}

func (d *decoder) readEVEX() {
	first, second, third := d.next(), d.next(), d.next()
	d.readVEX(evex, first&^0x18, second)
	d.reg, d.rm, d.index, d.vvvv = d.reg|^first&16, d.rm|first<<1&16, d.index|^second<<2&16, d.vvvv|^third<<1&16
	d.vectorSize, d.masked = 16<<(third>>5&3), third&7 != 0
}

func (d *decoder) shape() byte {
	switch d.opcodeMap {
	case mapOneByte:
		if d.encoding == legacy {
			return oneByteShapes[d.opcode]
		}
	case map0F:
		if d.opcode == 0x78 && d.encoding == legacy && d.prefix != 0 {
			return 'W' // extrq and insertq
		}
		return twoByteShapes[d.opcode]
	case map0F38, mapAPX, mapHalf, mapHalf38, mapXOP8 + 1:
		return 'm'
	case map0F3A, mapXOP8:
		return 'B'
	case mapXOP10:
		return 'Z'
	}
	return 'x'
}

func (d *decoder) readOperands() bool {
	shape := d.shape()
	if shape == 'm' || shape == 'g' || shape >= 'A' && shape <= 'Z' {
		d.readModRM()
	}
	if shape == 'g' && d.group < 2 {
		shape = "bz"[d.opcode&1]
	}
	var size uint8
	switch shape {
	case 'x', 'p':
		return false
	case 'b', 'B':
		size = 1
	case 'w', 'W':
		size = 2
	case 'e':
		size = 3
	case 'd':
		size = 4
	case 'z', 'Z':
		size = min(d.operandSize(), 4)
	case 'v':
		size = d.operandSize()
	case 'a':
		if size = 8; d.short {
			size = 4
		}
	default:
		return true
	}
	d.Imm = d.signed(size)
	return true
}

func (d *decoder) readModRM() {
	modRM := d.next()
	mod, low := modRM>>6, modRM&7
	d.group = modRM >> 3 & 7
	d.reg |= d.group
	// Moves of control and debug registers ignore mod.
	if mod == 3 || d.opcodeMap == map0F && d.opcode&^3 == 0x20 {
		d.rm |= low
		return
	}
	d.memory = true
	m := Mem{Base: xdata.Reg(d.rm | low), Index: None, Known: !d.segment && !d.short}
	if low == 4 {
		sib := d.next()
		m.Base, m.Scale = xdata.Reg(d.rm|sib&7), 1<<(sib>>6)
		if index := xdata.Reg(d.index | sib>>3&7); index != xdata.RSP {
			m.Index = index
		}
		if mod == 0 && sib&7 == 5 {
			m.Base, mod = None, 2
		}
	} else if mod == 0 && low == 5 {
		m.Base, mod = RIP, 2
	}
	if mod > 0 {
		m.Disp = int32(d.signed(3*mod - 2))
	}
	d.compressed = mod == 1 && d.encoding == evex
	d.Mem = m
}

func (d *decoder) operandSize() uint8 {
	switch {
	case d.wide:
		return 8
	case d.narrow:
		return 2
	}
	return 4
}
