package flow

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// This file relates the states of FromEntry to rules. In them, origin is the address of the return address.

// Registers yields the registers whose bits are set in a mask.
func Registers(mask uint64) iter.Seq[xdata.Reg] {
	return func(yield func(xdata.Reg) bool) {
		for rest := mask; rest != 0; rest &= rest - 1 {
			if !yield(xdata.Reg(bits.TrailingZeros64(rest))) {
				return
			}
		}
	}
}

var frameAddress = value{origin, wordSize}

// assume makes s the state in which a rule from the tables holds.
func (s *State) assume(r *rule.Rule, depth int64) {
	s.reset()
	for _, save := range r.Saves {
		s.set(save.Reg, value{})
	}
	s.set(xdata.RSP, frameAddress.plus(-depth))
	if r.Frame.Indirect {
		s.set(r.Frame.Base, computedBy(0)) // it has been aligned, and has no name yet
		copyAt := computedBy(0).plus(r.Frame.Offset)
		s.slots = append(s.slots, slot{copyAt, frameAddress.plus(-r.Frame.Addend), wordSize})
	} else {
		s.set(r.Frame.Base, frameAddress.plus(-r.Frame.Offset))
	}
	s.slots = append(s.slots, slot{value{symbol: origin}, value{symbol: returnAddress}, wordSize})
	for _, save := range r.Saves {
		s.slots = append(s.slots, slot{s.place(save), initial(save.Reg), sizeOf(save.Reg)})
	}
}

func sizeOf(reg xdata.Reg) int32 { return int32(rule.SizeOf(reg)) }

func (s *State) place(save rule.Save) value {
	if save.Base == rule.CFA {
		return frameAddress.plus(save.Offset)
	}
	return s.regs[save.Base].plus(save.Offset)
}

// A Difference is where a rule from the tables is untrue of a state.
type Difference struct {
	Frame     bool   // it gives the wrong frame address, and the rest was not compared
	Misplaced uint64 // registers that are not where it says
	Unsaved   uint64 // nonvolatile registers that it leaves alone, but that have changed
}

// Matters reports whether the difference gives a wrong caller or nonvolatile register.
func (d Difference) Matters() bool { return d.Frame || (d.Misplaced|d.Unsaved)&Nonvolatile != 0 }

// Compare tests a rule from the tables against s.
func (s *State) Compare(r *rule.Rule) Difference {
	if s.frameBy(r.Frame) != frameAddress {
		return Difference{Frame: true}
	}
	d := Difference{Unsaved: s.changed & Nonvolatile}
	for _, save := range r.Saves {
		d.Unsaved &^= 1 << save.Reg
		if !s.bearsOut(save) {
			d.Misplaced |= 1 << save.Reg
		}
	}
	return d
}

// frameBy returns the frame address that a rule would find.
func (s *State) frameBy(f rule.Frame) value {
	address := s.regs[f.Base].plus(f.Offset)
	if !f.Indirect {
		return address
	}
	if x := s.slotAt(address); x != nil && x.size == wordSize {
		return x.holds.plus(f.Addend)
	}
	return value{}
}

// bearsOut reports whether a register's first value lies, whole, where a save says.
func (s *State) bearsOut(save rule.Save) bool {
	x := s.slotAt(s.place(save))
	return x != nil && x.holds == initial(save.Reg) && x.size == sizeOf(save.Reg)
}

// Destroyed reports whether the code is known to have overwritten the last copy of a register's first value.
// That is more than Locate's failing to find it.
func (s *State) Destroyed(reg xdata.Reg) bool { return s.destroyed&(1<<reg) != 0 }

// Depth returns how far a register points below the frame address, if that is known.
func (s *State) Depth(reg xdata.Reg) (int64, bool) {
	return frameAddress.above(s.regs[reg]), s.regs[reg].symbol == origin
}

// Balanced reports whether RSP is where it was at the function's entry.
func (s *State) Balanced() bool { return s.sp() == value{symbol: origin} }

// Probed reports whether RAX holds a size that a call, as to __chkstk, has been given.
func (s *State) Probed() bool { return s.regs[xdata.RAX].symbol == probed }

// Changed returns the nonvolatile registers that do not hold the caller's value.
func (s *State) Changed() uint64 { return s.changed & Nonvolatile }

// SavedAt returns the register whose first value lies at a place, if there is one.
func (s *State) SavedAt(save rule.Save) (xdata.Reg, bool) {
	if x := s.slotAt(s.place(save)); x != nil && x.holds.offset == 0 {
		return x.holds.register()
	}
	return 0, false
}

// Rule makes r the rule of s, and reports whether the frame is known.
func (s *State) Rule(r *rule.Rule) bool {
	*r = rule.Rule{Saves: r.Saves[:0]}
	cfa := frameAddress
	if home := s.holder(value{symbol: returnAddress}); home != nil && !s.popped(home) {
		cfa = home.at.plus(wordSize)
	} else if reg, ok := s.ReturnRegister(); ok {
		r.Popped, r.ReturnIn = true, reg
	} else {
		return false
	}
	frame, ok := s.express(cfa)
	if !ok {
		return false
	}
	r.Frame = frame
	traceable := s.Traceable()
	for reg := range Registers(Nonvolatile & (s.changed | traceable)) {
		if traceable&(1<<reg) == 0 {
			r.Saves = append(r.Saves, rule.Save{Reg: reg, Where: rule.Lost})
		} else if s.mayHaveChanged(reg) {
			r.Saves = append(r.Saves, s.locate(reg, cfa))
		}
	}
	return true
}

// ReturnRegister returns the register that the return address has been popped into, if there is one.
func (s *State) ReturnRegister() (xdata.Reg, bool) {
	if home := s.holder(value{symbol: returnAddress}); home != nil && !s.popped(home) {
		return 0, false
	}
	f, ok := s.expressBy(s.changed&generalRegisters, value{symbol: returnAddress})
	return f.Base, ok
}

const generalRegisters = 1<<xdata.XMM0 - 1

// mayHaveChanged reports whether a register may not hold its first value. Assembly saves
// the registers that its private helpers change, as OpenSSL's "push rbx; call _x86_64_AES_encrypt" does.
func (s *State) mayHaveChanged(reg xdata.Reg) bool {
	if s.changed&(1<<reg) != 0 {
		return true
	}
	x := s.holder(initial(reg))
	return (s.Called() || s.unsteady) && x != nil && !s.popped(x)
}

// express finds a way to compute an address: by RSP, a nonvolatile register,
// a copy on the stack, or a volatile register, which a call may not have kept.
func (s *State) express(address value) (rule.Frame, bool) {
	if f, ok := s.expressBy(1<<xdata.RSP, address); ok {
		return f, true
	}
	if f, ok := s.expressBy(Nonvolatile&generalRegisters, address); ok {
		return f, true
	}
	// OpenSSL and x264: mov rax, rsp; and rsp, -64; mov [rsp+0x20], rax
	for _, x := range s.slots {
		if f, ok := s.expressBy(1<<xdata.RSP|1<<xdata.RBP, x.at); ok && x.holds.symbol == address.symbol {
			f.Indirect, f.Addend = true, address.above(x.holds)
			return f, true
		}
	}
	return s.expressBy(s.changed, address)
}

func (s *State) expressBy(registers uint64, address value) (rule.Frame, bool) {
	for reg := range Registers(registers) {
		if v := s.regs[reg]; v.symbol == address.symbol {
			return rule.Frame{Base: reg, Offset: address.above(v)}, true
		}
	}
	return rule.Frame{}, false
}

// Saved returns the slot above RSP that holds a register's first value, if the frame address or RSP leads to one.
func (s *State) Saved(reg xdata.Reg) (rule.Save, bool) {
	switch x := s.holder(initial(reg)); {
	case x == nil || s.popped(x) || x.size != sizeOf(reg):
		return rule.Save{}, false
	case x.at.symbol == origin:
		return rule.Save{Reg: reg, Base: rule.CFA, Offset: x.at.above(frameAddress)}, true
	default:
		return rule.Save{Reg: reg, Base: xdata.RSP, Offset: x.at.above(s.sp())}, x.at.symbol == s.sp().symbol
	}
}

// LowestSave returns the nonvolatile register whose first value lies nearest above RSP, and how far above.
func (s *State) LowestSave() (lowest xdata.Reg, offset int64, found bool) {
	for _, x := range s.slots {
		reg, isFirst := x.holds.register()
		isSave := isFirst && x.holds.offset == 0 && reg.Nonvolatile() && x.at.symbol == s.sp().symbol && !s.popped(&x)
		if above := x.at.above(s.sp()); isSave && (!found || above < offset) {
			lowest, offset, found = reg, above, true
		}
	}
	return lowest, offset, found
}

// Untracked reports whether nothing is known of a register's value, so that it may point anywhere.
func (s *State) Untracked(reg xdata.Reg) bool {
	return reg < registerCount && s.regs[reg].symbol == unknown
}

// SavedRSP returns how to find the frame address through a copy of it above RSP. Of several, it takes the
// lowest address, since the most saves lie above that.
func (s *State) SavedRSP() (frame rule.Frame, found bool) {
	for _, x := range s.slots {
		isCopy := x.holds.symbol == origin && x.size == wordSize && x.at.symbol == s.sp().symbol && !s.popped(&x)
		if addend := frameAddress.above(x.holds); isCopy && addend > frame.Addend {
			frame, found = rule.Frame{Base: xdata.RSP, Indirect: true, Offset: x.at.above(s.sp()), Addend: addend}, true
		}
	}
	return frame, found
}

// Snapshot returns a copy that outlasts the analysis. Most instructions change nothing
// that a record could tell, so it returns an earlier snapshot instead if that will do.
func (s *State) Snapshot(earlier *State) *State {
	if earlier != nil && s.hasFrameOf(earlier) {
		return earlier
	}
	c := new(State)
	c.copyFrom(s)
	return c
}

func (s *State) hasFrameOf(other *State) bool {
	if s.Changed() != other.Changed() || !slices.Equal(s.slots, other.slots) {
		return false
	}
	for reg := range xdata.XMM0 {
		if mine, theirs := s.regs[reg], other.regs[reg]; mine != theirs && (mine.onStack() || theirs.onStack()) {
			return false
		}
	}
	return true
}

// Traceable returns the registers whose first value some slot or changed register may hold. Locate finds no other
// that has changed, so this spares it in code that has lost many.
func (s *State) Traceable() (registers uint64) {
	note := func(v value) {
		if reg, isFirst := v.register(); isFirst {
			registers |= 1 << reg
		}
	}
	for i := range s.slots {
		note(s.slots[i].holds)
	}
	for reg := range Registers(s.changed) {
		note(s.regs[reg])
	}
	return registers
}

// Locate returns where the caller's value of a register lies.
func (s *State) Locate(reg xdata.Reg) rule.Save { return s.locate(reg, frameAddress) }

func (s *State) locate(reg xdata.Reg, cfa value) rule.Save {
	x := s.holder(initial(reg))
	if x != nil && !s.popped(x) {
		if save, ok := s.saveIn(x, reg, cfa); ok {
			return save
		}
	}
	if f, ok := s.expressBy(s.changed|1<<reg, initial(reg)); ok { // any other register holds its own first value
		return rule.Save{Reg: reg, Where: rule.InRegister, Base: f.Base, Offset: f.Offset}
	}
	if x != nil {
		if save, ok := s.saveIn(x, reg, cfa); ok { // a slot that is popped is the last resort
			return save
		}
	}
	return rule.Save{Reg: reg, Where: rule.Lost}
}

// saveIn says how to find the slot that holds a register, if the frame address or some register leads to it.
func (s *State) saveIn(x *slot, reg xdata.Reg, cfa value) (rule.Save, bool) {
	if x.at.symbol == cfa.symbol {
		return rule.Save{Reg: reg, Base: rule.CFA, Offset: x.at.above(cfa)}, true
	}
	f, ok := s.expressBy(s.changed, x.at)
	return rule.Save{Reg: reg, Base: f.Base, Offset: f.Offset}, ok
}
