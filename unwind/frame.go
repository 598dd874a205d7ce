package unwind

import (
	"github.com/unwind64/unwind64/xdata"
)

// A Context holds the registers of one frame.
type Context struct {
	RIP uint64
	// Unknown has bit r set if the value of the xdata.Reg r means nothing.
	Unknown uint64
	GPR     [32]uint64    // by xdata.Reg
	XMM     [16][2]uint64 // the low half first
}

// Known reports whether the value of a register can be relied on.
func (c *Context) Known(reg xdata.Reg) bool { return c.Unknown&(1<<reg) == 0 }

// Origin says how a frame was found.
type Origin struct {
	Method Method
	// Guess marks a frame that may be wrong: it was guessed, or a frame between it and the top was.
	Guess bool
	// IsReturn tells a return address from the address of the current instruction,
	// which the top frame has, and one that an exception or interrupt stopped.
	// Look up the name of a return address at one byte less.
	IsReturn bool
}

// A Frame is one activation of a function, with its registers.
type Frame struct {
	Origin
	Context
}

// An Address is a frame without its registers.
type Address struct {
	RIP uint64
	Origin
}

// Method is the way from a frame to its caller.
type Method uint8

// The methods. Later releases may add more.
const (
	ByContext      Method = iota // the top frame
	ByTable                      // the unwind table
	ByLeaf                       // the function has no entry, and needs none
	ByCode                       // the machine code, where the table is missing or wrong
	BySymbols                    // the STACK CFI records of a Breakpad symbol file
	ByFramePointer               // always a guess
	ByScan                       // always a guess
)

var methodNames = [...]string{"context", "unwind_table", "leaf", "code_analysis", "breakpad_cfi", "frame_pointer", "scan"}

// String returns a name such as "unwind_table".
func (m Method) String() string { return nameIn(methodNames[:], uint8(m)) }

// Stop is the reason that a walk ended.
type Stop uint8

// The reasons. Later releases may add more.
const (
	NotStopped     Stop = iota
	StopEnd             // the outermost frame was reached
	StopMemory          // the stack goes on in memory that cannot be read
	StopNoCaller        // there is no rule, and no guess found a caller
	StopNoProgress      // the caller's frame would not be above the callee's
	StopFrameLimit      // Options.MaxFrames was reached
	StopRequested       // the function passed to Walk returned false
)

var stopNames = [...]string{"not_stopped", "end_of_stack", "memory_missing", "no_caller_found", "no_progress", "frame_limit", "requested"}

// String returns a name such as "end_of_stack".
func (s Stop) String() string { return nameIn(stopNames[:], uint8(s)) }

func nameIn(names []string, i uint8) string {
	if int(i) < len(names) {
		return names[i]
	}
	return "unknown"
}
