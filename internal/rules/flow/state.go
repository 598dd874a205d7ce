package flow

import (
	"github.com/unwind64/unwind64/xdata"
)

const maxSlots = 64

// Nonvolatile has bit r set for each register r that a function must preserve.
const Nonvolatile uint64 = 1<<xdata.RBX | 1<<xdata.RBP | 1<<xdata.RSI | 1<<xdata.RDI | 0xf<<xdata.R12 |
	1<<xdata.R30 | 1<<xdata.R31 | 0x3ff<<xdata.XMM6

// A State is what is known before one instruction.
type State struct {
	regs    [registerCount]value
	slots   []slot
	changed uint64 // the registers that do not hold their first value
	touched uint64 // the registers that have been set since this was cleared, and touchesSlots
	history
	// unsteady means that assumed code may lead here too, with registers that this state does not know to have changed.
	unsteady bool
}

// touchesSlots stands beside the bits of registers for a slot that has been added or dropped.
const touchesSlots = 1 << 63

// A history is what has happened on the paths to an instruction.
type history struct {
	// paddedCalls is the least number of calls on any path here that padding follows, and that so may not return.
	paddedCalls uint8
	// calls is the least number of calls on any path here, up to manyCalls.
	calls uint8
	// blind means that some path here has stored what may be a register's first value where it is not tracked.
	blind bool

	// Sets of nonvolatile registers.
	restored  uint64 // has been given its first value back
	destroyed uint64 // on every path, its first value has been overwritten with no copy on the stack
}

const (
	manyCalls = 2
	// mostPaddedCalls ends a path. It runs through a row of stubs, as Wine has: "sub rsp, 0x28; call abort; nop".
	mostPaddedCalls = 4
)

// Called reports whether every path here went through a call, and so exists only if that returns.
func (s *State) Called() bool { return s.calls > 0 }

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
	s.touched |= 1 << reg
	if v == initial(reg) {
		s.changed &^= 1 << reg
	} else {
		s.changed |= 1 << reg
	}
}

// noteWrite keeps the history of a nonvolatile register that is about to get a value.
func (s *State) noteWrite(reg xdata.Reg, v value) {
	bit := uint64(1) << reg
	if v == initial(reg) {
		s.restored, s.destroyed = s.restored|bit, s.destroyed&^bit
		return
	}
	s.restored &^= bit
	if s.changed&bit == 0 && !s.blind && s.holder(initial(reg)) == nil {
		s.destroyed |= bit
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

// holder returns the first slot that holds v, and one that is popped only if there is no other.
func (s *State) holder(v value) *slot {
	var popped *slot
	for i := range s.slots {
		switch x := &s.slots[i]; {
		case x.holds != v:
		case !s.popped(x):
			return x
		case popped == nil:
			popped = x
		}
	}
	return popped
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

func (s *State) hasSlotIn(base symbol, from, to int64) bool {
	for i := range s.slots {
		if s.slots[i].overlaps(base, from, to) {
			return true
		}
	}
	return false
}

// forget drops the slots that overlap a range.
func (s *State) forget(base symbol, from, to int64) {
	// Every call comes here, and slices.DeleteFunc shows in profiles.
	kept := 0
	for i := range s.slots {
		if s.slots[i].overlaps(base, from, to) {
			s.touched |= touchesSlots
			continue
		}
		if kept != i {
			s.slots[kept] = s.slots[i]
		}
		kept++
	}
	s.slots = s.slots[:kept]
}
