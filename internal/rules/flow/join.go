package flow

import (
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

// This file is what happens where paths meet.

// merge brings the state of one more path to node i. Call is the call that the path has just fallen out of, or none.
func (a *Analysis) merge(i int32, s *State, call int32) {
	n := &a.nodes[i]
	switch {
	case a.assuming && !n.Assumed: // what was assumed must not change what was found
		if n.block != none && !a.blocks[n.block].agreesOnFrame(s) {
			a.assumedMisfit = true
		}
	case n.block == none:
		a.startBlock(n, s, call)
	case a.blocks[n.block].agreesOnFrame(s):
		a.joinBlock(n.block, s, call)
	default:
		a.reconcile(n.block, s, call)
	}
}

// reconcile decides which path to believe where two bring different frames to a block.
func (a *Analysis) reconcile(index int32, s *State, call int32) {
	switch b := &a.blocks[index]; {
	case call != none:
		// Compilers put any code after a call that does not return: "call abort; early_exit: ret".
		a.nodes[call].Exit = NoReturn
	case b.soleCall != none && !a.assuming:
		// The same, where the path from the call came first. What followed from it must be undone.
		a.noReturn[a.nodes[b.soleCall].RVA] = true
		a.restart = true
	case s.Called() && !b.Called():
		// V8's callees pop their arguments: "push rax; call builtin". The path without a call knows better.
	case b.Called() && !s.Called():
		b.copyFrom(s)
		a.schedule(index)
	default:
		a.joinBlock(index, s, call)
	}
}

func (a *Analysis) joinBlock(index int32, s *State, call int32) {
	b := &a.blocks[index]
	if call == none {
		b.soleCall = none
	}
	if b.join(s, a.toExit) {
		a.schedule(index)
	}
}

// agreesOnFrame reports whether two states have RSP, or a frame pointer in RBP, in common.
// It is true as well where too little is known to tell.
func (s *State) agreesOnFrame(other *State) bool {
	canCompare := s.sp().isAddress() && s.sp().symbol == other.sp().symbol
	if !canCompare || s.sp() == other.sp() {
		return true
	}
	// Behind a frame pointer, RSP may differ: "test ecx, ecx; jz on; sub rsp, 0x40; on:" is an alloca.
	return s.regs[xdata.RBP].onStack() && s.regs[xdata.RBP] == other.regs[xdata.RBP]
}

// join keeps what s and other have in common, and reports whether that changed s.
// With keepWrites, a slot that either has written stays, with unknown content.
func (s *State) join(other *State, keepWrites bool) bool {
	history := s.joinHistory(other)
	registers := s.joinRegisters(other)
	slots := s.joinSlots(other, keepWrites)
	return history || registers || slots
}

func (s *State) joinHistory(other *State) (changed bool) {
	before := s.history
	s.paddedCalls = min(s.paddedCalls, other.paddedCalls)
	s.calls = min(s.calls, other.calls)
	s.blind = s.blind || other.blind
	// A register that one path has restored and another has left alone is no longer owed to its slot.
	s.restored = (s.restored | other.restored) &^ (s.changed | other.changed)
	s.destroyed &= other.destroyed
	return s.history != before
}

func (s *State) joinRegisters(other *State) (changed bool) {
	for r := range Registers(s.changed | other.changed) {
		mine, theirs := s.regs[r], other.regs[r]
		if mine == theirs || mine.symbol == unknown {
			continue
		}
		var common value
		if r == xdata.RSP && theirs.symbol != unknown {
			common.symbol = varies
		}
		if mine != common {
			s.set(r, common)
			changed = true
		}
	}
	return changed
}

func (s *State) joinSlots(other *State, keepWrites bool) (changed bool) {
	if slices.Equal(s.slots, other.slots) {
		return false
	}
	kept := s.slots[:0]
	for _, x := range s.slots {
		y := other.slotAt(x.at)
		shared := y != nil && *y == x
		if !shared && x.holds.symbol != unknown {
			x.holds, changed = value{}, true
		}
		if keepWrites || x.holds.symbol != unknown {
			kept = append(kept, x)
		}
	}
	s.slots = kept
	if !keepWrites {
		return changed
	}
	for _, y := range other.slots {
		if len(s.slots) < maxSlots && s.slotAt(y.at) == nil {
			s.slots, changed = append(s.slots, slot{at: y.at, size: y.size}), true
		}
	}
	return changed
}
