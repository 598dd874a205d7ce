package x86

import "github.com/unwind64/unwind64/xdata"

// This file gives the meaning of the one-byte opcodes.

// Registers as bits of Inst.Writes.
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

// writeRM notes a write to the r/m operand.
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

// is gives the instruction its exact meaning.
func (d *decoder) is(op Op, dst, src xdata.Reg) { d.Op, d.Dst, d.Src = op, dst, src }

// byteUnlessOdd applies the rule that the low bit of most opcodes selects the full size.
func (d *decoder) byteUnlessOdd() {
	if d.opcode&1 == 0 {
		d.Size = 1
	}
}

func (d *decoder) oneByte() {
	d.Size = d.operandSize()
	inOpcode := d.rm | d.opcode&7 // the register of those that have no ModRM
	switch op := d.opcode; {
	case op < 0x40:
		d.arithmetic()
	case op < 0x58: // push; 0x40 to 0x4f are REX
		d.stack(Push, None, xdata.Reg(inOpcode))
	case op < 0x60: // pop
		d.stack(Pop, xdata.Reg(inOpcode), None)
	case op&0xf0 == 0x70: // jcc
		d.branch()
	case op&0xf8 == 0x90: // xchg with rax
		d.exchange(uint8(xdata.RAX), inOpcode)
	case op&0xf8 == 0xb0: // mov r8, imm
		d.Size = 1
		d.write(inOpcode)
	case op&0xf8 == 0xb8: // mov r, imm
		d.moveImmediate(inOpcode)
	case op&0xf8 == 0xd8: // x87
		d.floatingPoint()
	case op < 0xc0:
		d.data()
	default:
		d.control()
	}
}

// conditions are by the low bits of a branch's opcode.
var conditions = [16]Condition{4: Equal, 5: NotEqual, 6: NotAbove, 7: Above}

func (d *decoder) branch() { d.Op, d.When = Branch, conditions[d.opcode&0x0f] }

// The operations of arithmetic, as the opcode or ModRM.reg numbers them. The rest are adc, sbb and xor.
const (
	aluAdd     = 0
	aluOr      = 1
	aluAnd     = 4
	aluSub     = 5
	aluCompare = 7
)

// arithmetic covers the opcodes below 0x40:
//
//	0 0 operation:3 immediate toReg fullSize
func (d *decoder) arithmetic() {
	d.byteUnlessOdd()
	operation, immediate, toReg := d.opcode>>3, bit(d.opcode, 2) != 0, bit(d.opcode, 1) != 0
	dst, src := xdata.Reg(d.rm), xdata.Reg(d.reg)
	if toReg {
		dst, src = src, dst
	}
	switch {
	case immediate: // to the accumulator
		d.group, d.rm = operation, uint8(xdata.RAX)
		d.withImmediate()
	case operation == aluCompare && d.Size == 8 && !d.memory:
		d.is(Compare, dst, src)
	case operation == aluCompare: // writes only flags
	case d.Size == 8 && !d.memory && operation == aluAdd:
		d.is(Add, dst, src)
	case d.Size == 8 && !d.memory && operation == aluSub:
		d.is(Sub, dst, src)
	case toReg:
		d.write(d.reg)
	default:
		d.writeRM()
	}
}

// withImmediate covers arithmetic on the r/m operand and a constant.
func (d *decoder) withImmediate() {
	wholeRegister := !d.memory && d.Size == 8
	switch {
	case d.group == aluCompare && d.memory:
		d.Op = Compare
	case d.group == aluCompare:
		d.is(Compare, xdata.Reg(d.rm), None)
	case d.memory && d.Imm == 0 && (d.group == aluOr || d.group == aluAdd):
		// This changes nothing: GCC's stack probe `or qword [rcx], 0`, or a fence such as `lock add dword [rsp], 0`.
	case wholeRegister && d.group == aluAnd:
		d.is(AndImm, xdata.Reg(d.rm), None)
	case wholeRegister && d.group == aluAdd:
		d.is(AddImm, xdata.Reg(d.rm), None)
	case wholeRegister && d.group == aluSub:
		d.is(AddImm, xdata.Reg(d.rm), None)
		d.Imm = -d.Imm
	case !d.memory && d.group == aluSub:
		// Without optimisation, clang checks the bounds of a switch by `sub eax, 7; ja default`.
		d.writeRM()
		d.is(Compare, xdata.Reg(d.rm), None)
	default:
		d.writeRM()
	}
}

// stack describes a push or a pop. One of 16 bits leaves RSP out of step with the slots, so it is not followed.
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
		// A 32-bit write clears the high half of its register, but 90 is the nop.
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
		d.Imm = int64(uint32(d.Imm)) // the high half is cleared
	}
	d.is(MoveImm, xdata.Reg(number), None)
}

// data covers the rest of 0x60 to 0xaf.
func (d *decoder) data() {
	switch d.opcode {
	case 0x63: // movsxd
		d.is(Move, xdata.Reg(d.reg), d.rmReg())
		d.Size = 4
	case 0x68, 0x6a, 0x9c: // push imm and pushf
		d.stack(Push, None, None)
	case 0x9d: // popf
		d.stack(Pop, None, None)
	case 0x8f: // pop r/m
		d.stack(Pop, d.rmReg(), None)
		if d.group != 0 {
			d.Op = Invalid
		}
	case 0x69, 0x6b: // imul
		d.write(d.reg)
	case 0x80, 0x81, 0x83:
		d.byteUnlessOdd()
		d.withImmediate()
	case 0x86, 0x87: // xchg
		d.byteUnlessOdd()
		d.exchange(d.reg, d.rm)
	case 0x88, 0x89, 0x8a, 0x8b:
		d.move()
	case 0x8c: // mov from a segment register
		d.Size = 2
		d.writeRM()
	case 0x8d: // lea
		if d.wide && d.Mem.Known {
			d.is(Lea, xdata.Reg(d.reg), None)
		} else {
			d.write(d.reg)
		}
	case 0x98: // cbw, cwde and cdqe
		d.is(Move, xdata.RAX, xdata.RAX)
		d.Size /= 2
	case 0x99: // cwd, cdq and cqo
		d.Writes = rdx
	case 0x9f, 0xa0, 0xa1: // lahf, and mov from an absolute address
		d.Writes = rax
	default:
		d.stringOperation()
	}
}

func (d *decoder) stringOperation() {
	switch d.opcode &^ 1 {
	case 0xa4, 0xa6: // movs and cmps
		d.Writes = rsi | rdi
	case 0x6c, 0xaa, 0xae: // ins, stos and scas
		d.Writes = rdi
	case 0x6e: // outs
		d.Writes = rsi
	case 0xac: // lods
		d.Writes = rsi | rax
	default:
		return
	}
	if d.hasF2OrF3() {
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
	// Of the odd opcodes, groups 2, 3, 6 and 7 are fst, fist and their kin, and group 1 is fisttp.
	isStore := d.opcode&1 != 0 && (d.group&2 != 0 || d.group == 1)
	d.Stores = d.memory && isStore
	if d.opcode == 0xdf && !d.memory && d.group == 4 { // fnstsw ax
		d.Writes = rax
	}
}

// control covers the rest of 0xc0 to 0xff.
func (d *decoder) control() {
	const breakpoint, fastFail = 3, 0x29
	switch d.opcode {
	case 0xc0, 0xc1, 0xd0, 0xd1, 0xd2, 0xd3, 0xfe: // shifts, rotations, and inc and dec of a byte
		d.byteUnlessOdd()
		d.writeRM()
	case 0xc2, 0xc3:
		d.Op, d.Imm = Return, int64(uint16(d.Imm))
	case 0xc6, 0xc7: // mov r/m, imm
		d.byteUnlessOdd()
		switch {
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
	case 0xcc, 0xf1, 0xf4: // int3, int1 and hlt
		d.Op = Trap
	case 0xcd: // int
		if d.Imm == fastFail || d.Imm == breakpoint {
			d.Op = Trap
		} else {
			d.Writes = rax // a service of the system, which returns
		}
	case 0xcf:
		d.Op = ReturnFromInterrupt
	case 0xd7, 0xe4, 0xe5, 0xec, 0xed: // xlat and in
		d.Writes = rax
	case 0xe0, 0xe1, 0xe2: // loop
		d.Op, d.Writes = Branch, rcx
	case 0xe3: // jrcxz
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
	d.byteUnlessOdd()
	switch {
	case d.group < 2: // test
	case d.group < 4: // not and neg
		d.writeRM()
	case d.Size == 1:
		d.Writes = rax
	default:
		d.Writes = rax | rdx
	}
}

// indirect covers the opcode 0xff.
func (d *decoder) indirect() {
	switch d.group {
	case 0, 1: // inc and dec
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
