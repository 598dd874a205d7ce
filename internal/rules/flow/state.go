package flow

import (
	"math/bits"
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

const maxSlots = 64

// Nonvolatile has bit r set for each register r that a function must preserve.
const Nonvolatile uint64 = 1<<xdata.RBX | 1<<xdata.RBP | 1<<xdata.RSI | 1<<xdata.RDI | 0xf<<xdata.R12 | 0x3ff<<xdata.XMM6

// A State is what is known before one instruction.
type State struct {
	regs    [registerCount]value
	slots   []slot
	changed uint64 // the registers that do not hold their first value
	// doubtful means that every path here went on after a call that may not return.
	doubtful bool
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
	if s.changed |= 1 << reg; v == initial(reg) {
		s.changed &^= 1 << reg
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

// forget drops the slots that overlap a range.
func (s *State) forget(base symbol, from, to int64) {
	s.slots = slices.DeleteFunc(s.slots, func(x slot) bool {
		return x.at.symbol == base && int64(x.at.offset) < to && int64(x.at.offset)+int64(x.size) > from
	})
}

// agreesOnFrame reports whether two states have RSP, or a frame pointer in RBP, in common.
// It is true as well where too little is known to tell.
func (s *State) agreesOnFrame(other *State) bool {
	if s.sp() == other.sp() || !s.sp().isAddress() || s.sp().symbol != other.sp().symbol {
		return true
	}
	return s.regs[xdata.RBP].onStack() && s.regs[xdata.RBP] == other.regs[xdata.RBP]
}

// join keeps what s and other have in common, and reports whether s lost anything.
// With keepWrites, a slot that either has written stays, with unknown content.
func (s *State) join(other *State, keepWrites bool) bool {
	lost := s.doubtful && !other.doubtful || s.called && !other.called
	s.doubtful, s.called = s.doubtful && other.doubtful, s.called && other.called
	for mask := s.changed | other.changed; mask != 0; mask &= mask - 1 {
		r := xdata.Reg(bits.TrailingZeros64(mask))
		mine, theirs, common := s.regs[r], other.regs[r], value{}
		if mine == theirs || mine.symbol == unknown {
			continue
		}
		if r == xdata.RSP && theirs.symbol != unknown {
			common.symbol = varies
		}
		lost = lost || mine != common
		s.set(r, common)
	}
	return s.joinSlots(other, keepWrites) || lost
}

func (s *State) joinSlots(other *State, keepWrites bool) (lost bool) {
	if slices.Equal(s.slots, other.slots) {
		return false
	}
	kept := s.slots[:0]
	for _, x := range s.slots {
		if y := other.slotAt(x.at); y == nil || *y != x {
			lost = lost || x.holds != value{}
			x.holds = value{}
		}
		if keepWrites || x.holds != (value{}) {
			kept = append(kept, x)
		}
	}
	s.slots = kept
	for _, y := range other.slots {
		if keepWrites && len(s.slots) < maxSlots && s.slotAt(y.at) == nil {
			s.slots, lost = append(s.slots, slot{at: y.at, size: y.size}), true
		}
	}
	return lost
}
