package truth

import (
	"slices"

	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// These are the instructions at which the walker is known to fall short. Each is excused only what is listed.

// lostRegisters has the register that is reported as unknown. With no entry, the code is followed forwards to its
// return, and that way passes a push of the register.
var lostRegisters = map[string]xdata.Reg{
	"no_entry_frame+0x4":     xdata.R15,
	"no_entry_realigned+0x3": xdata.RSI,
	"no_entry_loop+0x4":      xdata.RBP,
	"no_entry_loop+0xb":      xdata.RBP,
}

// wrongCallers lie between the load of a jump table's address and the jump, in a function with no entry.
// The jump is taken for a tail call, and so the function for a leaf.
var wrongCallers = []string{"no_entry_jump_table+0x14", "no_entry_jump_table+0x18", "no_entry_jump_table+0x1b"}

// coldReturn is where GCC's cold part jumps back into its function. The record is true, but Windows takes any
// jump out of an entry for a tail call, and so does Strict.
const coldReturn = "with_switch.cold+0x2"

func (r *recording) isKnownWrong(s *sample) bool {
	return slices.Contains(wrongCallers, r.place(s.top.RIP))
}

// excuseLost gives a listed register its true value in the frames that admit to not knowing it.
func (r *recording) excuseLost(s *sample, callers []unwind.Frame) []unwind.Frame {
	reg, listed := lostRegisters[r.place(s.top.RIP)]
	for i := range min(len(callers), len(s.callers)) {
		if listed && !callers[i].Known(reg) {
			callers[i].GPR[reg] = s.callers[i].GPR[reg]
			callers[i].Unknown &^= 1 << reg
		}
	}
	return callers
}
