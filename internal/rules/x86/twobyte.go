package x86

import "github.com/unwind64/unwind64/xdata"

// twoByte covers the 0F map, less its vector instructions.
func (d *decoder) twoByte() {
	d.Size = d.operandSize()
	switch op := d.opcode; {
	case op&0xf0 == 0x40: // cmovcc
		d.write(d.reg)
	case op&0xf0 == 0x80: // jcc
		d.branch()
	case op&0xf0 == 0x90: // setcc
		d.Size = 1
		d.writeRM()
	case op&0xf8 == 0xc8: // bswap
		d.write(d.rm | op&7)
	case op == 0x1e && d.prefix == prefixF3 && d.group == 1: // rdssp
		d.writeRM()
	case op == 0x1e, op == 0x1f: // endbr64 and the long nop
		d.Op = Nop
	default:
		d.twoByteOther()
	}
}

func (d *decoder) twoByteOther() {
	switch d.opcode {
	case 0x0b, 0xb9, 0xff: // ud2, ud1 and ud0
		d.Op = Trap
	case 0xb6:
		d.extend(1)
	case 0xb7:
		d.extend(2)
	case 0x02, 0x03, 0xaf, 0xb2, 0xb4, 0xb5, 0xb8, 0xbc, 0xbd, 0xbe, 0xbf:
		// lar, lsl, imul, far loads, popcnt, bsf, bsr and movsx
		d.write(d.reg)
	case 0x20, 0x21, 0xa4, 0xa5, 0xab, 0xac, 0xad, 0xb3, 0xbb, 0xc3:
		// mov from a control or debug register, shld, bts, shrd, btr, btc and movnti
		d.writeRM()
	case 0xba: // bit tests with a constant
		if d.group > 4 { // all but bt
			d.writeRM()
		}
	case 0xb0, 0xb1: // cmpxchg
		d.byteUnlessOdd()
		d.writeRM()
		d.Writes |= rax
	case 0xc0, 0xc1: // xadd
		d.byteUnlessOdd()
		d.writeRM()
		d.write(d.reg)
	case 0xa0, 0xa8: // push fs and gs
		d.stack(Push, None, None)
	case 0xa1, 0xa9: // pop fs and gs
		d.stack(Pop, None, None)
	default:
		d.system()
	}
}

// extend describes movzx, by which the index of a switch is widened or looked up.
func (d *decoder) extend(size uint8) {
	fromHighByte := size == 1 && !d.memory && !d.rex && d.rm >= 4 // AH, CH, DH or BH
	if fromHighByte || d.Size == 2 {
		d.write(d.reg)
		return
	}
	d.is(Move, xdata.Reg(d.reg), d.rmReg())
	d.Size = size
}

func (d *decoder) system() {
	switch d.opcode {
	case 0x00:
		d.Size = 2
		if d.group < 2 { // sldt and str
			d.writeRM()
		}
	case 0x01:
		if !d.memory { // xgetbv and rdtscp among others
			d.Writes = rax | rcx | rdx
		}
	case 0x05: // syscall
		d.Writes = rax | rcx | r11
	case 0x07, 0x34, 0x35: // sysret, sysenter and sysexit
		d.Op = Invalid
	case 0x31, 0x32, 0x33: // rdtsc, rdmsr and rdpmc
		d.Writes = rax | rdx
	case 0xa2: // cpuid
		d.Writes = rax | rbx | rcx | rdx
	case 0xa6, 0xa7: // VIA's PadLock
		d.Writes = rax | rcx | rsi | rdi
	case 0xae:
		switch {
		case d.memory && (d.group == 1 || d.group == 5): // fxrstor and xrstor
			d.Writes = allXMM
		case d.memory:
			d.Stores = d.group == 0 || d.group == 3 || d.group == 4 // fxsave, stmxcsr and xsave
		case d.prefix == prefixF3 && d.group < 2: // rdfsbase and rdgsbase
			d.write(d.rm)
		}
	case 0xc7: // rdrand and rdseed among others
		d.writeRM()
		if d.group == 1 { // cmpxchg16b
			d.Writes = rax | rdx
		}
	}
}
