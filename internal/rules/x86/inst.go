// Package x86 decodes 64-bit machine code as far as following the stack needs:
// the length of every instruction, what it writes, and the exact meaning of
// the few that move addresses about.
//
// It exists because x86asm lacks most of AVX and is several times too slow for
// checking a whole image.
package x86

import "github.com/unwind64/unwind64/xdata"

// Pseudo-registers.
const (
	None xdata.Reg = 0xff
	RIP  xdata.Reg = 0xfe // as a memory base: the end of the instruction
)

// MaxLen is the length of the longest instruction.
const MaxLen = 15

// Op is the meaning of an instruction.
type Op uint8

// The meanings. Where an operand register is None, the operand is Mem.
const (
	Invalid     Op = iota // not an instruction that is known here
	Other                 // described by Writes and Stores alone
	Nop                   // also endbr64
	Trap                  // int3, ud2, hlt and fast-fail, which do not continue
	Push                  // Src; an untracked value if that is None
	Pop                   // into Dst, unless that is None
	Push2                 // Dst first, then Src
	Pop2                  // into Dst first, then Src
	Leave                 // RSP = RBP, then pop RBP
	Move                  // Dst = Src, for Size bytes; a smaller source is extended
	MoveImm               // Dst = Imm
	Lea                   // Dst = the address of Mem
	AddImm                // Dst += Imm
	AndImm                // Dst &= Imm
	Add                   // Dst += Src
	Sub                   // Dst -= Src
	Exchange              // Dst and Src
	Compare               // with Imm
	Call                  // to Imm bytes past the instruction
	CallVia               // to Src
	Jump                  // like Call
	JumpVia               // like CallVia; Size is 8 with REX.W, which marks a tail call
	Branch                // a Jump that may not be taken
	BranchAbove           // a Branch on an unsigned comparison, as guards a jump table
	Return                // and release Imm more bytes
	ReturnFromInterrupt
)

// Mem is a memory operand. Base and Index are None where they are absent.
type Mem struct {
	Base, Index xdata.Reg
	Scale       uint8
	// Known is false if there is no operand, or if its address is more than this
	// sum: it has a segment, a vector index or 32 bits.
	Known bool
	Disp  int32
}

// An Inst is one decoded instruction.
type Inst struct {
	Op       Op
	Len      uint8
	Size     uint8 // the bytes moved or stored; for a store of unknown width, the least
	Dst, Src xdata.Reg
	Stores   bool // it writes an untracked value to Mem
	Mem      Mem
	Imm      int64
	Writes   uint64 // bit r is set if register r gets an untracked value
}

// IsCall reports whether the instruction is a call of either kind.
func (i *Inst) IsCall() bool { return i.Op == Call || i.Op == CallVia }

// Target returns where a direct call, jump or branch at rva goes.
func (i *Inst) Target(rva uint32) uint32 { return rva + uint32(i.Len) + uint32(i.Imm) }

// LongestCall is the length of the longest call, prefixes aside: call [rsp+disp32].
const LongestCall = 7

// FollowsCall reports whether the instruction before an address can be a call. bytesAt gives the
// code from an address on. The answer is known if at least need bytes before the address are at hand.
func FollowsCall[A uint32 | uint64](bytesAt func(A) []byte, address, need A) (follows, known bool) {
	for back := min(address, LongestCall); back >= max(need, 1); back-- {
		if code := bytesAt(address - back); len(code) >= int(back) {
			return EndsInCall(code[:back]), true
		}
	}
	return false, false
}

// EndsInCall reports whether code can end with a call instruction.
func EndsInCall(code []byte) bool {
	const shortest, longest = 2, 7 // prefixes aside
	for n := shortest; n <= min(longest, len(code)); n++ {
		if start := code[len(code)-n:]; start[0] == 0xe8 || start[0] == 0xff {
			var inst Inst
			if inst.Decode(start); inst.IsCall() && int(inst.Len) == n {
				return true
			}
		}
	}
	return false
}
