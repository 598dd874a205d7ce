// Package x86 decodes 64-bit machine code as far as following the stack needs:
// the length of every instruction, what it writes, and the exact meaning of
// the few that move addresses about.
//
// It exists because golang.org/x/arch/x86/x86asm, which does decode AVX and
// AVX-512, does not say which registers an instruction writes; does not know
// endbr64, adcx, or APX's pushes and pops; and takes about six times as long
// over compiled code, which counts when a whole image is checked.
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
	Invalid  Op = iota // not an instruction that is known here
	Other              // described by Writes and Stores alone
	Nop                // also endbr64
	Trap               // int3, ud2, hlt and fast-fail, which do not continue
	Push               // Src; an untracked value if that is None
	Pop                // into Dst, unless that is None
	Push2              // Dst first, then Src
	Pop2               // into Dst first, then Src
	Leave              // RSP = RBP, then pop RBP
	Move               // Dst = Src, for Size bytes; a smaller source is extended
	MoveImm            // Dst = Imm
	Lea                // Dst = the address of Mem
	AddImm             // Dst += Imm
	AndImm             // Dst &= Imm
	Add                // Dst += Src
	Sub                // Dst -= Src
	Exchange           // Dst and Src
	Compare            // Dst with Src or, if that is None, with Imm; a narrow subtraction is one that Writes
	Call               // to Imm bytes past the instruction
	CallVia            // to Src
	Jump               // like Call
	JumpVia            // like CallVia; Size is 8 with REX.W, which marks a tail call
	Branch             // a Jump that is taken only When
	Return             // and release Imm more bytes
	ReturnFromInterrupt
)

// A Condition says when a branch is taken, as far as that tells something about what was compared.
type Condition uint8

// The conditions.
const (
	OtherCondition Condition = iota
	Equal
	NotEqual
	Above    // unsigned
	NotAbove // unsigned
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
	When     Condition
	Mem      Mem
	Imm      int64
	Writes   uint64 // bit r is set if register r gets an untracked value
}

// IsCall reports whether the instruction is a call of either kind.
func (i *Inst) IsCall() bool { return i.Op == Call || i.Op == CallVia }

// WritesMemory reports whether the instruction stores to Mem, be the value tracked or not.
func (i *Inst) WritesMemory() bool { return i.Stores || (i.Op == Move && i.Dst == None) }

// Transfers reports whether control may go elsewhere than to the next instruction, or nowhere. A call comes back.
func (i *Inst) Transfers() bool {
	const ops = 1<<Invalid | 1<<Trap | 1<<Jump | 1<<JumpVia | 1<<Branch | 1<<Return | 1<<ReturnFromInterrupt
	return ops>>i.Op&1 != 0
}

// Changes returns the registers that the instruction changes, but for those that a callee may.
func (i *Inst) Changes() uint64 {
	const rsp, rbp = 1 << xdata.RSP, 1 << xdata.RBP
	bit := func(reg xdata.Reg) uint64 { return 1 << reg } // nothing for None
	switch i.Op {
	case Move, MoveImm, Lea, AddImm, AndImm, Add, Sub:
		return i.Writes | bit(i.Dst)
	case Exchange:
		return i.Writes | bit(i.Dst) | bit(i.Src)
	case Push, Push2:
		return rsp
	case Pop, Pop2:
		return rsp | bit(i.Dst) | bit(i.Src)
	case Leave:
		return rsp | rbp
	}
	return i.Writes
}

// Target returns where a direct call, jump or branch at rva goes.
func (i *Inst) Target(rva uint32) uint32 { return rva + uint32(i.Len) + uint32(i.Imm) }
