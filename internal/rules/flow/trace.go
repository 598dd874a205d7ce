package flow

import (
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// leavesNoTrace reports whether all that the first instruction of some code does to a state is soon overwritten,
// before any jump and before it reaches memory. A run from there then comes to the same state as one from the next
// instruction. That is so for most of an unrolled hash or cipher:
//
//	rorx r12, rdx, 39; xor r13, r12; rorx r12, rdx, 14
func leavesNoTrace(code []byte) bool {
	const maxDistance = 128 // instructions
	var inst x86.Inst
	inst.Decode(code)
	// An address in the image may be that of a jump table, and the run takes note of it.
	if !goesStraightOn(&inst, code) || inst.WritesMemory() || inst.Op == x86.Compare || inst.Mem.Base == x86.RIP {
		return false
	}
	differing := inst.Changes() // the registers in which the two runs may differ
	hasNumbers := false         // a register may hold a constant, or an address in the image
	for range maxDistance {
		hasNumbers = hasNumbers || inst.Op == x86.MoveImm || inst.Mem.Base == x86.RIP
		code = code[inst.Len:]
		if differing&(1<<xdata.RSP) != 0 || len(code) == 0 {
			return false
		}
		if differing == 0 {
			return true
		}
		inst.Decode(code)
		inherits := inputsOf(&inst, hasNumbers)&differing != 0
		if !goesStraightOn(&inst, code) || (inherits && inst.WritesMemory()) {
			return false
		}
		differing &^= inst.Changes()
		if inherits {
			differing |= inst.Changes() &^ inst.Writes
		}
	}
	return false
}

// goesStraightOn reports whether the instruction that code starts with only computes, compares or moves.
func goesStraightOn(inst *x86.Inst, code []byte) bool {
	switch inst.Op {
	case x86.Move, x86.MoveImm, x86.Lea, x86.AddImm, x86.AndImm, x86.Add, x86.Sub, x86.Compare:
		return true
	case x86.Other:
		return x86.IdleRotations(code) == 0 // those do not overwrite their register
	}
	return false
}

// inputsOf returns the registers whose values matter to what an instruction does to a state.
// The sum of two registers is unknown whatever they hold, unless one of them can be a number.
func inputsOf(inst *x86.Inst, hasNumbers bool) uint64 {
	bit := func(reg xdata.Reg) uint64 { return 1 << reg } // nothing for None or RIP
	var inputs uint64
	if inst.Mem.Known && (inst.Mem.Index == x86.None || hasNumbers) {
		inputs = bit(inst.Mem.Base) | bit(inst.Mem.Index)
	}
	switch {
	case inst.Op == x86.Move:
		inputs |= bit(inst.Src)
	case inst.Op == x86.AddImm, inst.Op == x86.AndImm:
		inputs |= bit(inst.Dst)
	case hasNumbers && (inst.Op == x86.Add || inst.Op == x86.Sub):
		inputs |= bit(inst.Dst) | bit(inst.Src)
	}
	return inputs
}
