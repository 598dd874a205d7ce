package x86

import (
	"encoding/binary"

	"github.com/unwind64/unwind64/xdata"
)

// This file and prefix.go find the fields of an instruction. The others say what they mean.

// The shape of each opcode, a character for each and a row for each high nibble:
//
//	.  nothing follows     b  8-bit immediate     z  16 or 32 bits     v  16, 32 or 64 bits
//	m  ModRM               B  ModRM and b         Z  ModRM and z       g  ModRM, and b or z for test
//	w  16 bits             e  24 bits             d  32 bits           a  an address
//	p  prefix or escape    x  invalid             W  ModRM and w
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

// window is more than prefixes, fields and immediates can reach, so reading needs no checks.
const window = 32

// A decoder holds the fields of one instruction, while their meaning goes into Inst.
type decoder struct {
	*Inst
	code *[window]byte
	pos  uint8

	encoding    encoding
	opcodeMap   uint8
	opcode      uint8
	prefix      uint8 // prefix66, prefixF2, prefixF3 or 0: the one that selects among vector instructions
	operands16  bool
	addresses32 bool
	segment     bool // addresses count from fs or gs
	rex         bool // there is a REX prefix, or one that includes it
	wide        bool // its bit W is set
	masked      bool // a mask register selects the elements that are written
	vectorSize  uint8

	// Register numbers. They start as the high bits from a prefix.
	reg, rm, index, vvvv uint8
	group                uint8 // ModRM.reg as an extension of the opcode
	memory               bool  // the r/m operand is Mem
	compressed           bool  // Mem.Disp counts in units of the operand's size, as EVEX's 8-bit one does
}

var blank = Inst{Op: Other, Dst: None, Src: None}

// Decode replaces i with the instruction at the start of code. Op is Invalid if there is none.
func (i *Inst) Decode(code []byte) {
	*i = blank
	if len(code) < window || !i.decodeCommon((*[window]byte)(code)) {
		i.decodeAny(code)
	}
}

func (i *Inst) decodeAny(code []byte) {
	d := decoder{Inst: i, vectorSize: 16}
	if len(code) >= window {
		d.code = (*[window]byte)(code)
	} else {
		var padded [window]byte
		copy(padded[:], code)
		d.code = &padded
	}
	d.readOpcode()
	valid := d.readOperands()
	if !valid || int(d.pos) > min(len(code), MaxLen) {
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

// signed reads a number of up to eight bytes, and extends its sign.
func (d *decoder) signed(size uint8) int64 {
	field := d.code[min(d.pos, window-8):]
	d.pos += size
	unusedBits := 64 - 8*size
	return int64(binary.LittleEndian.Uint64(field)) << unusedBits >> unusedBits
}

// shape says what follows the opcode, in the letters of oneByteShapes.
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
	case map0F38, mapAPX, mapHalf, mapHalf38, mapXOP9:
		return 'm'
	case map0F3A, mapXOP8:
		return 'B'
	case mapXOP10:
		return 'Z'
	}
	return 'x'
}

// readOperands reads all that follows the opcode, and reports whether that is a valid one.
func (d *decoder) readOperands() bool {
	shape := d.shape()
	isCapital := 'A' <= shape && shape <= 'Z'
	if shape == 'm' || shape == 'g' || isCapital {
		d.readModRM()
	}
	if isTest := shape == 'g' && d.group < 2; isTest {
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
		size = d.addressSize()
	default:
		return true
	}
	d.Imm = d.signed(size)
	return true
}

// The values of ModRM.mod.
const (
	modNoDisp = iota
	modDisp8
	modDisp32
	modRegister
)

// The numbers that stand for no register in a memory operand.
const (
	sibFollows = 4 // as rm, in the place of RSP
	noBase     = 5 // as rm or base with modNoDisp, in the place of RBP: a 32-bit displacement follows
)

// readModRM reads the ModRM byte, and the SIB byte and displacement that it may call for.
//
//	ModRM  mod:2 reg:3 rm:3
//	SIB    scale:2 index:3 base:3
func (d *decoder) readModRM() {
	modRM := d.next()
	mod, reg, rm := modRM>>6, modRM>>3&7, modRM&7
	d.group = reg
	d.reg |= reg
	// Moves of control and debug registers, 0f 20 to 0f 23, ignore mod.
	if mod == modRegister || (d.opcodeMap == map0F && d.opcode&^3 == 0x20) {
		d.rm |= rm
		return
	}
	d.memory = true
	m := Mem{Base: xdata.Reg(d.rm | rm), Index: None, Known: !d.segment && !d.addresses32}
	switch {
	case rm == sibFollows:
		sib := d.next()
		scale, index, base := sib>>6, xdata.Reg(d.index|sib>>3&7), sib&7
		m.Base, m.Scale = xdata.Reg(d.rm|base), 1<<scale
		if index != xdata.RSP { // which stands for no index
			m.Index = index
		}
		if mod == modNoDisp && base == noBase {
			m.Base, mod = None, modDisp32
		}
	case mod == modNoDisp && rm == noBase:
		m.Base, mod = RIP, modDisp32
	}
	switch mod {
	case modDisp8:
		m.Disp = int32(d.signed(1))
		d.compressed = d.encoding == evex
	case modDisp32:
		m.Disp = int32(d.signed(4))
	}
	d.Mem = m
}

func (d *decoder) operandSize() uint8 {
	switch {
	case d.wide:
		return 8
	case d.operands16:
		return 2
	}
	return 4
}

func (d *decoder) addressSize() uint8 {
	if d.addresses32 {
		return 4
	}
	return 8
}

// hasF2OrF3 reports whether the prefix is f2 or f3, which repeat a string instruction and make a vector one scalar.
func (d *decoder) hasF2OrF3() bool { return d.prefix >= prefixF2 }
