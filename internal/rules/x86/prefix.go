package x86

// This file reads an instruction up to and including its opcode.

type encoding uint8

const (
	legacy encoding = iota // with REX, REX2 or neither
	vex
	evex
	xop // AMD's variant of VEX
)

// Opcode maps, by the numbers that VEX, EVEX and XOP give them.
const (
	mapOneByte = 0
	map0F      = 1
	map0F38    = 2
	map0F3A    = 3
	mapAPX     = 4 // integer instructions in EVEX form
	mapHalf    = 5 // like 0F, for 16-bit floats
	mapHalf38  = 6 // like 0F38, for 16-bit floats
	mapXOP8    = 8
	mapXOP9    = 9
	mapXOP10   = 10

	mapBits = 0b1_1111 // where VEX and XOP hold the map
)

// The prefixes that also select among vector instructions.
const (
	prefix66 = 0x66 // 16-bit operands
	prefixF2 = 0xf2 // repne
	prefixF3 = 0xf3 // rep
)

// impliedPrefixes has the prefix that the field pp of VEX and EVEX stands for.
var impliedPrefixes = [4]uint8{0, prefix66, prefixF3, prefixF2}

// bit returns bit n of b, as 0 or 1.
func bit(b uint8, n int) uint8 { return b >> n & 1 }

func (d *decoder) readOpcode() {
	d.readPrefixes()
	switch d.opcode {
	case 0x0f:
		d.opcodeMap, d.opcode = map0F, d.next()
		switch d.opcode {
		case 0x38:
			d.opcodeMap, d.opcode = map0F38, d.next()
		case 0x3a:
			d.opcodeMap, d.opcode = map0F3A, d.next()
		}
	case 0xd5:
		d.readREX2()
	case 0xc5:
		d.readShortVEX()
	case 0xc4:
		d.readVEX(vex, d.next(), d.next())
	case 0x8f:
		// This is also pop, whose ModRM has zeros where XOP's maps have their high bits.
		if d.peek()&mapBits >= mapXOP8 {
			d.readVEX(xop, d.next(), d.next())
		}
	case 0x62:
		d.readEVEX()
	}
}

// readPrefixes reads the legacy prefixes and REX, and leaves the byte after them in d.opcode.
func (d *decoder) readPrefixes() {
	var rex uint8
	for d.opcode = d.next(); oneByteShapes[d.opcode] == 'p' && d.pos < MaxLen; d.opcode = d.next() {
		if isREX := d.opcode&0xf0 == 0x40; isREX {
			rex = d.opcode
			continue
		}
		if !d.takeLegacyPrefix() {
			break
		}
		rex = 0 // it counts only just before the opcode
	}
	if rex != 0 {
		d.takeREX(rex)
	}
}

// takeLegacyPrefix notes the prefix in d.opcode, or returns false if that is an escape to another map.
func (d *decoder) takeLegacyPrefix() bool {
	switch d.opcode {
	case prefix66:
		d.operands16 = true
		if d.prefix == 0 { // f2 and f3 outrank it
			d.prefix = prefix66
		}
	case prefixF2, prefixF3:
		d.prefix = d.opcode
	case 0x67:
		d.addresses32 = true
	case 0x64, 0x65: // fs and gs
		d.segment = true
	case 0x26, 0x2e, 0x36, 0x3e, 0xf0: // es, cs, ss and ds, which have no effect, and lock
	default:
		return false
	}
	return true
}

// takeREX takes the low half of a REX prefix:
//
//	0 1 0 0 W R X B
//
// W selects 64-bit operands. R, X and B are bit 3 of the registers in ModRM.reg, SIB.index and ModRM.rm.
func (d *decoder) takeREX(rex uint8) {
	w, r, x, b := bit(rex, 3), bit(rex, 2), bit(rex, 1), bit(rex, 0)
	d.rex, d.wide = true, w != 0
	d.reg, d.index, d.rm = r<<3, x<<3, b<<3
}

// readREX2 reads APX's prefix, which adds bit 4 of each register. M selects the map 0F.
//
//	d5 | M R4 X4 B4 W R X B
func (d *decoder) readREX2() {
	payload := d.next()
	d.takeREX(payload)
	m, r4, x4, b4 := bit(payload, 7), bit(payload, 6), bit(payload, 5), bit(payload, 4)
	d.reg |= r4 << 4
	d.index |= x4 << 4
	d.rm |= b4 << 4
	d.opcodeMap, d.opcode = m, d.next()
}

// readShortVEX reads the two-byte VEX, which is the long one with X, B and W clear and the map 0F.
//
//	c5 | ~R ~vvvv L pp
func (d *decoder) readShortVEX() {
	const notR, notX, notB = 1 << 7, 1 << 6, 1 << 5
	payload := d.next()
	d.readVEX(vex, payload&notR|notX|notB|map0F, payload&^notR)
}

// readVEX takes the two bytes of a VEX or XOP prefix, and reads the opcode. A field with ~ is stored inverted.
//
//	c4 or 8f | ~R ~X ~B mmmmm | W ~vvvv L pp
//
// mmmmm is the map, vvvv a further register, L the vector's length, and pp an implied prefix.
func (d *decoder) readVEX(e encoding, first, second uint8) {
	rxb := ^first >> 5
	w, vvvv, l, pp := bit(second, 7), ^second>>3&0b1111, bit(second, 2), second&0b11
	d.takeREX(w<<3 | rxb)
	d.encoding, d.opcodeMap = e, first&mapBits
	d.vvvv, d.vectorSize, d.prefix = vvvv, 16<<l, impliedPrefixes[pp]
	d.opcode = d.next()
}

// readEVEX reads the prefix of AVX-512 and APX: a VEX, with bit 4 of each register, a longer length and a mask.
//
//	62 | ~R ~X ~B ~R4 B4 mmm | W ~vvvv ~X4 pp | z LL b ~V4 aaa
func (d *decoder) readEVEX() {
	const notInVEX = 0b1_1000 // R4 and B4, which take the place of the map's high bits
	first, second, third := d.next(), d.next(), d.next()
	d.readVEX(evex, first&^notInVEX, second)
	r4, b4, x4, v4 := bit(^first, 4), bit(first, 3), bit(^second, 2), bit(^third, 3)
	d.reg |= r4 << 4
	d.rm |= b4 << 4
	d.index |= x4 << 4
	d.vvvv |= v4 << 4
	ll, aaa := third>>5&0b11, third&0b111
	d.vectorSize, d.masked = 16<<ll, aaa != 0
}
