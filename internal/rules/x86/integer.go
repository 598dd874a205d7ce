package x86

import "github.com/unwind64/unwind64/xdata"

const (
	rax = 1 << xdata.RAX
	rcx = 1 << xdata.RCX
	rdx = 1 << xdata.RDX
	rbx = 1 << xdata.RBX
	rsi = 1 << xdata.RSI
	rdi = 1 << xdata.RDI
	r11 = 1 << xdata.R11

	allXMM = 0xffff << xdata.XMM0
)

// write notes a write to a general register at the current size.
func (d *decoder) write(number uint8) {
	if d.Size == 1 && !d.rex {
		number &= 3 // ah, ch, dh and bh
	}
	d.Writes |= 1 << number
}

func (d *decoder) writeRM() {
	if d.memory {
		d.Stores = true
	} else {
		d.write(d.rm)
	}
}

// rmReg returns the r/m operand as a register, or None if it is memory.
func (d *decoder) rmReg() xdata.Reg {
	if d.memory {
		return None
	}
	return xdata.Reg(d.rm)
}

func (d *decoder) is(op Op, dst, src xdata.Reg) { d.Op, d.Dst, d.Src = op, dst, src }

// byteUnlessOdd applies the rule that the low bit of most opcodes selects the full size.
func (d *decoder) byteUnlessOdd() {
	if d.opcode&1 == 0 {
		d.Size = 1
	}
}

func (d *decoder) oneByte() {
	d.Size = d.operandSize()
	inOpcode := d.rm | d.opcode&7
	switch op := d.opcode; {
	case op < 0x40:
		d.arithmetic()
	case op < 0x58:
		d.stack(Push, None, xdata.Reg(inOpcode))
	case op < 0x60:
		d.stack(Pop, xdata.Reg(inOpcode), None)
	case op&0xf0 == 0x70:
		d.branch()
	case op&0xf8 == 0x90:
		d.exchange(uint8(xdata.RAX), inOpcode)
	case op&0xf8 == 0xb0:
		d.Size = 1
		d.write(inOpcode)
	case op&0xf8 == 0xb8:
		d.moveImmediate(inOpcode)
	case op&0xf8 == 0xd8:
		d.floatingPoint()
	case op < 0xc0:
		d.data()
	default:
		d.control()
	}
}

func (d *decoder) branch() {
	const above = 7
	if d.Op = Branch; d.opcode&15 == above {
		d.Op = BranchAbove
	}
}

// arithmetic covers add, or, adc, sbb, and, sub, xor and cmp.
func (d *decoder) arithmetic() {
	const add, sub, compare = 0, 5, 7
	d.byteUnlessOdd()
	operation, toReg := d.opcode>>3, d.opcode&2 != 0
	dst, src := xdata.Reg(d.rm), xdata.Reg(d.reg)
	if toReg {
		dst, src = src, dst
	}
	switch {
	case d.opcode&4 != 0:
		d.group, d.rm = operation, uint8(xdata.RAX)
		d.withImmediate()
	case operation == compare:
	case d.Size == 8 && !d.memory && operation == add:
		d.is(Add, dst, src)
	case d.Size == 8 && !d.memory && operation == sub:
		d.is(Sub, dst, src)
	case toReg:
		d.write(d.reg)
	default:
		d.writeRM()
	}
}

func (d *decoder) withImmediate() {
	const add, or, and, sub, compare = 0, 1, 4, 5, 7
	switch {
	case d.group == compare:
		d.Op = Compare
	case d.memory && d.Imm == 0 && (d.group == or || d.group == add): // a stack probe or a fence
	case !d.memory && d.Size == 8 && d.group == and:
		d.is(AndImm, xdata.Reg(d.rm), None)
	case d.memory || d.Size != 8 || d.group != add && d.group != sub:
		d.writeRM()
	default:
		if d.group == sub {
			d.Imm = -d.Imm
		}
		d.is(AddImm, xdata.Reg(d.rm), None)
	}
}

func (d *decoder) stack(op Op, dst, src xdata.Reg) {
	if d.Size == 2 {
		d.Writes |= 1 << xdata.RSP
		return
	}
	d.is(op, dst, src)
	d.Size = 8
}

func (d *decoder) exchange(a, b uint8) {
	switch {
	case d.memory:
		d.write(a)
		d.Stores = true
	case a == b && (d.Size != 4 || d.opcode == 0x90):
		d.Op = Nop
	case d.Size == 8:
		d.is(Exchange, xdata.Reg(a), xdata.Reg(b))
	default:
		d.write(a)
		d.write(b)
	}
}

func (d *decoder) moveImmediate(number uint8) {
	if d.Size < 4 {
		d.write(number)
		return
	}
	if d.Size == 4 {
		d.Imm = int64(uint32(d.Imm))
	}
	d.is(MoveImm, xdata.Reg(number), None)
}

// data covers the rest of 0x60 to 0xaf.
func (d *decoder) data() {
	switch d.opcode {
	case 0x63:
		d.is(Move, xdata.Reg(d.reg), d.rmReg())
		d.Size = 4
	case 0x68, 0x6a, 0x9c:
		d.stack(Push, None, None)
	case 0x9d:
		d.stack(Pop, None, None)
	case 0x8f:
		if d.stack(Pop, d.rmReg(), None); d.group != 0 {
			d.Op = Invalid
		}
	case 0x69, 0x6b:
		d.write(d.reg)
	case 0x80, 0x81, 0x83:
		d.byteUnlessOdd()
		d.withImmediate()
	case 0x86, 0x87:
		d.byteUnlessOdd()
		d.exchange(d.reg, d.rm)
	case 0x88, 0x89, 0x8a, 0x8b:
		d.move()
	case 0x8c:
		d.Size = 2
		d.writeRM()
	case 0x8d:
		if d.wide && d.Mem.Known {
			d.is(Lea, xdata.Reg(d.reg), None)
		} else {
			d.write(d.reg)
		}
	case 0x98:
		d.is(Move, xdata.RAX, xdata.RAX)
		d.Size /= 2
	case 0x99:
		d.Writes = rdx
	case 0x9f, 0xa0, 0xa1:
		d.Writes = rax
	default:
		d.stringOperation()
	}
}

func (d *decoder) stringOperation() {
	switch d.opcode &^ 1 {
	case 0xa4, 0xa6:
		d.Writes = rsi | rdi
	case 0x6c, 0xaa, 0xae:
		d.Writes = rdi
	case 0x6e:
		d.Writes = rsi
	case 0xac:
		d.Writes = rsi | rax
	default:
		return
	}
	if d.prefix >= 0xf2 {
		d.Writes |= rcx
	}
}

func (d *decoder) move() {
	d.byteUnlessOdd()
	switch toReg := d.opcode&2 != 0; {
	case d.Size < 4 && toReg:
		d.write(d.reg)
	case d.Size < 4:
		d.writeRM()
	case toReg:
		d.is(Move, xdata.Reg(d.reg), d.rmReg())
	default:
		d.is(Move, d.rmReg(), xdata.Reg(d.reg))
	}
}

func (d *decoder) floatingPoint() {
	d.Size = 2
	d.Stores = d.memory && d.opcode&1 != 0 && (d.group&2 != 0 || d.group == 1)
	if d.opcode == 0xdf && !d.memory && d.group == 4 { // fnstsw ax
		d.Writes = rax
	}
}

// control covers the rest of 0xc0 to 0xff.
func (d *decoder) control() {
	const fastFail = 0x29
	switch d.opcode {
	case 0xc0, 0xc1, 0xd0, 0xd1, 0xd2, 0xd3, 0xfe:
		d.byteUnlessOdd()
		d.writeRM()
	case 0xc2, 0xc3:
		d.Op, d.Imm = Return, int64(uint16(d.Imm))
	case 0xc6, 0xc7:
		switch d.byteUnlessOdd(); {
		case d.group == 7: // xabort and xbegin
			d.Writes = rax
		case d.memory:
			d.Stores = true
		default:
			d.moveImmediate(d.rm)
		}
	case 0xc8, 0xca, 0xcb: // enter and far returns
		d.Op = Invalid
	case 0xc9:
		d.Op = Leave
	case 0xcc, 0xf1, 0xf4:
		d.Op = Trap
	case 0xcd:
		if d.Writes = rax; d.Imm == fastFail || d.Imm == 3 {
			d.Op, d.Writes = Trap, 0
		}
	case 0xcf:
		d.Op = ReturnFromInterrupt
	case 0xd7, 0xe4, 0xe5, 0xec, 0xed:
		d.Writes = rax
	case 0xe0, 0xe1, 0xe2:
		d.Op, d.Writes = Branch, rcx
	case 0xe3:
		d.Op = Branch
	case 0xe8:
		d.Op = Call
	case 0xe9, 0xeb:
		d.Op = Jump
	case 0xf6, 0xf7:
		d.unary()
	case 0xff:
		d.indirect()
	}
}

// unary covers test, not, neg, mul and div.
func (d *decoder) unary() {
	switch d.byteUnlessOdd(); {
	case d.group < 2:
	case d.group < 4:
		d.writeRM()
	case d.Size == 1:
		d.Writes = rax
	default:
		d.Writes = rax | rdx
	}
}

func (d *decoder) indirect() {
	switch d.group {
	case 0, 1:
		d.writeRM()
	case 2:
		d.is(CallVia, None, d.rmReg())
	case 4:
		d.is(JumpVia, None, d.rmReg())
	case 6:
		d.stack(Push, None, d.rmReg())
	default: // far transfers
		d.Op = Invalid
	}
}

// twoByte covers the 0F map, less its vector instructions.
func (d *decoder) twoByte() {
	d.Size = d.operandSize()
	switch op := d.opcode; {
	case op&0xf0 == 0x40:
		d.write(d.reg)
	case op&0xf0 == 0x80:
		d.branch()
	case op&0xf0 == 0x90:
		d.Size = 1
		d.writeRM()
	case op&0xf8 == 0xc8:
		d.write(d.rm | op&7)
	case op == 0x1e && d.prefix == 0xf3 && d.group == 1: // rdssp
		d.writeRM()
	case op == 0x1e, op == 0x1f:
		d.Op = Nop
	default:
		d.twoByteOther()
	}
}

func (d *decoder) twoByteOther() {
	switch d.opcode {
	case 0x0b, 0xb9, 0xff:
		d.Op = Trap
	case 0x02, 0x03, 0xaf, 0xb2, 0xb4, 0xb5, 0xb6, 0xb7, 0xb8, 0xbc, 0xbd, 0xbe, 0xbf:
		d.write(d.reg)
	case 0x20, 0x21, 0xa4, 0xa5, 0xab, 0xac, 0xad, 0xb3, 0xbb, 0xc3:
		d.writeRM()
	case 0xba:
		if d.group > 4 {
			d.writeRM()
		}
	case 0xb0, 0xb1:
		d.byteUnlessOdd()
		d.writeRM()
		d.Writes |= rax
	case 0xc0, 0xc1:
		d.byteUnlessOdd()
		d.writeRM()
		d.write(d.reg)
	case 0xa0, 0xa8:
		d.stack(Push, None, None)
	case 0xa1, 0xa9:
		d.stack(Pop, None, None)
	default:
		d.system()
	}
}

func (d *decoder) system() {
	switch d.opcode {
	case 0x00:
		if d.Size = 2; d.group < 2 {
			d.writeRM()
		}
	case 0x01:
		if !d.memory { // xgetbv and rdtscp among others
			d.Writes = rax | rcx | rdx
		}
	case 0x05:
		d.Writes = rax | rcx | r11
	case 0x07, 0x34, 0x35: // sysret, sysenter and sysexit
		d.Op = Invalid
	case 0x31, 0x32, 0x33:
		d.Writes = rax | rdx
	case 0xa2:
		d.Writes = rax | rbx | rcx | rdx
	case 0xa6, 0xa7: // VIA's PadLock
		d.Writes = rax | rcx | rsi | rdi
	case 0xae:
		switch {
		case d.memory && (d.group == 1 || d.group == 5): // fxrstor and xrstor
			d.Writes = allXMM
		case d.memory:
			d.Stores = d.group == 0 || d.group == 3 || d.group == 4
		case d.prefix == 0xf3 && d.group < 2: // rdfsbase and rdgsbase
			d.write(d.rm)
		}
	case 0xc7:
		if d.writeRM(); d.group == 1 { // cmpxchg16b
			d.Writes = rax | rdx
		}
	}
}
