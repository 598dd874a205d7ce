package crash

import (
	"encoding/binary"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file reads the constant arguments of a call from the code before it. The registers that held them are long lost.

// constantArgument returns what a register held at the call that returns to an address, if straight code just before
// it says so. Compilers pass the type to __cxa_throw, and the text to assert, like this:
//
//	lea  rdx, [rip+file]
//	mov  r8d, 12
//	lea  rcx, [rip+expression]
//	call _wassert
func (j *job) constantArgument(returnAddress uint64, reg xdata.Reg) (uint64, bool) {
	const farthest = 40
	for start := returnAddress - 1; returnAddress-start <= farthest; start-- {
		var inst x86.Inst
		inst.Decode(j.bytesAt(start))
		next := start + uint64(inst.Len)
		value, isConstant := uint64(inst.Imm), inst.Op == x86.MoveImm
		if inst.Mem.Known && inst.Mem.Base == x86.RIP && inst.Size == 8 {
			value, isConstant = next+uint64(int64(inst.Mem.Disp)), inst.Op == x86.Lea
		}
		if !isConstant || inst.Dst != reg {
			continue
		}
		between, keeps := j.runToCall(next, returnAddress, reg)
		if keeps {
			// Compilers merge the like ends of several calls, each of which has set the register in its own way.
			return value, j.lastJoin(between) < 0
		}
	}
	return 0, false
}

// runToCall returns the addresses of the instructions from one address up to a call that ends at another,
// if they run straight there and leave a register alone.
func (j *job) runToCall(address, end uint64, reg xdata.Reg) ([]uint64, bool) {
	var starts []uint64
	for address < end {
		var inst x86.Inst
		inst.Decode(j.bytesAt(address))
		starts, address = append(starts, address), address+uint64(inst.Len)
		if inst.IsCall() {
			return starts, address == end
		}
		isPlain := slices.Contains([]x86.Op{x86.Other, x86.Nop, x86.Move, x86.MoveImm, x86.Lea}, inst.Op)
		if !isPlain || inst.Dst == reg || inst.Writes&(1<<reg) != 0 {
			break
		}
	}
	return nil, false
}

// lastJoin returns the index of the last of some ascending addresses that any bytes nearby could jump or branch to,
// or -1.
func (j *job) lastJoin(addresses []uint64) int {
	const nearby = 0x2000
	const highest = 1 << 63 // so that no sum wraps round
	if addresses[0] >= highest {
		return len(addresses) - 1
	}
	last, end := -1, addresses[0]+nearby
	for address := addresses[0] - min(addresses[0], nearby); address < end; {
		code := j.bytesAt(address)
		size := min(uint64(len(code)), end-address)
		for i := range size {
			if distance, isBranch := branchDistance(code[i:]); isBranch {
				last = max(last, slices.Index(addresses, address+i+distance))
			}
		}
		if size == 0 {
			const sectionAlignment = 0x200
			size = sectionAlignment - address%sectionAlignment
		}
		address += size
	}
	return last
}

// branchDistance reads code as a jump or branch, and returns how far its target is from its start.
func branchDistance(code []byte) (uint64, bool) {
	const (
		shortJump, nearJump   = 0xeb, 0xe9
		shortBranch, twoBytes = 0x70, 0x0f
		nearBranch            = 0x80 // after twoBytes
	)
	switch {
	case len(code) >= 2 && (code[0] == shortJump || code[0]&0xf0 == shortBranch):
		return 2 + uint64(int8(code[1])), true
	case len(code) >= 5 && code[0] == nearJump:
		return 5 + uint64(int32(binary.LittleEndian.Uint32(code[1:]))), true
	case len(code) >= 6 && code[0] == twoBytes && code[1]&0xf0 == nearBranch:
		return 6 + uint64(int32(binary.LittleEndian.Uint32(code[2:]))), true
	}
	return 0, false
}
