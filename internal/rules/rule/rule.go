// Package rule defines how the state of a caller follows from the state at one
// instruction. Unwind tables, machine code and Breakpad CFI all yield a Rule.
package rule

import (
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

// CFA stands for the frame address where a base register is expected.
const CFA = xdata.XMM15 + 1

// MachineRSP is where the interrupted RSP lies in a machine frame, from the frame address.
const MachineRSP = 16

// A Frame locates the frame address (CFA): the address just above the return
// address, and so the caller's RSP unless there is a machine frame.
type Frame struct {
	Base     xdata.Reg
	Indirect bool // the CFA is [Base+Offset] + Addend, and not Base+Offset
	Offset   int64
	Addend   int64
}

// Where says what became of a register's value from the caller.
type Where uint8

// The places of a value.
const (
	InMemory   Where = iota // at Base+Offset
	InRegister              // Base+Offset itself
	Lost
)

// A Save locates the caller's value of one register.
type Save struct {
	Reg    xdata.Reg
	Where  Where
	Base   xdata.Reg // a register as it is at the instruction, or CFA
	Offset int64
}

// A Rule gives the caller's state. The return address lies at CFA-8, unless it has been popped.
type Rule struct {
	Frame Frame
	// Machine marks a machine frame: the caller's RSP lies at CFA+MachineRSP,
	// and its RIP is the instruction that was interrupted.
	Machine bool
	// Popped marks a return address that is in the register ReturnIn, as after "pop r11" and before "jmp r11".
	Popped   bool
	ReturnIn xdata.Reg
	// Saves is in order of Reg. A nonvolatile register that is absent is unchanged.
	Saves []Save
}

// Leaf returns the rule at a function's first instruction.
func Leaf() Rule { return Rule{Frame: Frame{Base: xdata.RSP, Offset: 8}} }

// Unsaved returns the rule of a frame in which the place of no nonvolatile register is known.
func Unsaved(frame Frame) Rule {
	r := Rule{Frame: frame}
	for reg := range xdata.XMM15 + 1 {
		if reg.Nonvolatile() && reg != xdata.RSP {
			r.Saves = append(r.Saves, Save{Reg: reg, Where: Lost})
		}
	}
	return r
}

// IsLeaf reports whether r is the rule at a function's first instruction.
func (r *Rule) IsLeaf() bool { return r.Equal(new(Leaf())) }

// Equal reports whether two rules are the same in form.
func (r *Rule) Equal(other *Rule) bool {
	return r.SameFrame(other) && slices.Equal(r.Saves, other.Saves)
}

// SameFrame reports whether two rules are the same in form, but for their saves.
func (r *Rule) SameFrame(other *Rule) bool {
	return r.Frame == other.Frame && r.Machine == other.Machine &&
		r.Popped == other.Popped && r.ReturnIn == other.ReturnIn
}

// Find returns the place of reg, or false if it is unchanged.
func (r *Rule) Find(reg xdata.Reg) (Save, bool) {
	for _, s := range r.Saves {
		if s.Reg == reg {
			return s, true
		}
	}
	return Save{}, false
}

// Set records the place of a register, replacing any earlier one.
func (r *Rule) Set(s Save) {
	i := len(r.Saves)
	for i > 0 && r.Saves[i-1].Reg >= s.Reg {
		i--
	}
	if i < len(r.Saves) && r.Saves[i].Reg == s.Reg {
		r.Saves[i] = s
		return
	}
	// This is slices.Insert, which shows in profiles.
	r.Saves = append(r.Saves, s)
	for j := len(r.Saves) - 1; j > i; j-- {
		r.Saves[j], r.Saves[j-1] = r.Saves[j-1], s
	}
}

// Unset records that a register is unchanged.
func (r *Rule) Unset(reg xdata.Reg) {
	r.Saves = slices.DeleteFunc(r.Saves, func(s Save) bool { return s.Reg == reg })
}

// Clone returns a copy that shares no memory with r.
func (r *Rule) Clone() Rule {
	c := *r
	c.Saves = append([]Save(nil), r.Saves...)
	return c
}

// Digest returns a hash of the parts in which rules usually differ, mixed with a seed.
func (r *Rule) Digest(seed uint64) uint64 {
	const prime = 0x100000001b3 // FNV's
	sum := (seed*prime ^ uint64(r.Frame.Offset)<<8 ^ uint64(r.Frame.Base)) * prime
	for _, save := range r.Saves {
		sum = (sum ^ uint64(save.Offset)<<16 ^ uint64(save.Base)<<8 ^ uint64(save.Reg)) * prime
	}
	return sum
}

// A Set holds one copy of each of many rules, by digest.
type Set map[uint64]*Rule

// Add returns the set's copy of a rule, which must not be changed.
func (s Set) Add(r *Rule) *Rule {
	key := r.Digest(0)
	kept := s[key]
	if kept == nil || !kept.Equal(r) {
		kept = new(r.Clone())
		s[key] = kept
	}
	return kept
}

// A Source has ready-made rules for a module, as a Breakpad symbol file does.
type Source interface {
	// RuleAt returns the rule at rva, or false if the source has none there.
	RuleAt(rva uint32) (Rule, bool)
}

// An Estimator has rules that follow from the sizes of frames, as a PDB does.
// They count only where the stack bears them out.
type Estimator interface {
	// Estimates returns each rule that may hold at an instruction, or during the call that returns to an
	// address: one in a function's body, several in a prolog or epilog that cannot be read, and none if it is not known.
	// The likeliest comes first.
	Estimates(rva uint32, isReturn bool) []Rule
}

// An Outline is a Source or an Estimator that knows where a module has code.
type Outline interface {
	// CodeAt says what lies at an address.
	CodeAt(rva uint32) Code
}

// Code is what an outline knows of an address.
type Code uint8

// The answers.
const (
	MaybeCode Code = iota
	NotCode
	FunctionStart
	InFunction
)

// A Run is the rules of one contiguous piece of code.
type Run struct {
	Rows []Row // in order
	End  uint32
}

// A Row is the rule from an address up to the next row.
type Row struct {
	RVA uint32
	Rule
}

// SizeOf returns the bytes that a register takes on the stack.
func SizeOf(reg xdata.Reg) int64 {
	if reg >= xdata.XMM0 {
		return 16
	}
	return 8
}
