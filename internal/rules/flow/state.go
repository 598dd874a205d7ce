package flow

import (
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

const maxSlots = 64

// Nonvolatile has bit r set for each register r that a function must preserve.
const Nonvolatile uint64 = 1<<xdata.RBX | 1<<xdata.RBP | 1<<xdata.RSI | 1<<xdata.RDI | 0xf<<xdata.R12 |
	0x3ff<<xdata.XMM6

// A State is what is known before one instruction.
type State struct {
	regs    [registerCount]value
	slots   []slot
	changed uint64 // the registers that do not hold their first value
	// pastPadding means that every path here ran through padding after a call, which then may not return.
	pastPadding bool
	// called means that every path here went through a call.
	called bool
}

// A slot is memory whose content is tracked.
type slot struct {
	at, holds value
	size      int32
}

func (s *State) reset() {
	*s = State{slots: s.slots[:0]}
	for r := range xdata.Reg(registerCount) {
		s.regs[r] = initial(r)
	}
}

func (s *State) copyFrom(other *State) {
	own := s.slots[:0]
	*s = *other
	s.slots = append(own, other.slots...) //nolint:gocritic // it keeps its own memory
}

func (s *State) sp() value { return s.regs[xdata.RSP] }

func (s *State) set(reg xdata.Reg, v value) {
	s.regs[reg] = v
	if v == initial(reg) {
		s.changed &^= 1 << reg
	} else {
		s.changed |= 1 << reg
	}
}

func (s *State) slotAt(address value) *slot {
	for i := range s.slots {
		if s.slots[i].at == address {
			return &s.slots[i]
		}
	}
	return nil
}

// holder returns the first slot that holds v.
func (s *State) holder(v value) *slot {
	for i := range s.slots {
		if s.slots[i].holds == v {
			return &s.slots[i]
		}
	}
	return nil
}

// popped reports whether a slot lies below RSP, where anything may overwrite it.
func (s *State) popped(x *slot) bool {
	return x.at.symbol == s.sp().symbol && x.at.offset < s.sp().offset
}

// overlaps reports whether a slot has a byte in a range of offsets from a symbol.
func (x *slot) overlaps(base symbol, from, to int64) bool {
	start := int64(x.at.offset)
	return x.at.symbol == base && start < to && start+int64(x.size) > from
}

// forget drops the slots that overlap a range.
func (s *State) forget(base symbol, from, to int64) {
	s.slots = slices.DeleteFunc(s.slots, func(x slot) bool { return x.overlaps(base, from, to) })
}
