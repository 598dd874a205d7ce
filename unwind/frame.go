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
	// FetchFault says that the instruction at RIP could not be fetched, as an execute
	// violation does. Then nothing has run since the call, jump or return that led there.
	FetchFault bool
}

// Known reports whether the value of a register can be relied on.
func (c *Context) Known(reg xdata.Reg) bool { return c.Unknown&(1<<reg) == 0 }

// value returns a general register, or the low half of an XMM register.
func (c *Context) value(reg xdata.Reg) uint64 {
	if isXMM(reg) {
		return c.XMM[reg-xdata.XMM0][0]
	}
	return c.GPR[reg]
}

func isXMM(reg xdata.Reg) bool { return xdata.XMM0 <= reg && reg <= xdata.XMM15 }

// Origin says how a frame was found.
type Origin struct {
	Method Method
	// Guess marks a frame that may be wrong: it was guessed, or a frame between it and the top was.
	Guess bool
	// IsReturn tells a return address from the address of the current instruction,
	// which the top frame has, and one that an exception or interrupt stopped.
	// Look up the name of a return address at one byte less.
	IsReturn bool
	// Damaged marks the first frame after a place where a return address should lie, and
	// none does: the stack has been overwritten there, and frames before this one may be missing.
	Damaged bool
	// Unsupported marks a guess for which nothing speaks but that its address
	// lies in a module, at a place on the stack where a return address could.
	Unsupported bool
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
	ByFrameSize                  // the size of the frame, which a PDB gives
	ByException                  // the registers that an exception has left on the stack; always a guess
)

var methodNames = [...]string{
	ByContext:      "context",
	ByTable:        "unwind_table",
	ByLeaf:         "leaf",
	ByCode:         "code_analysis",
	BySymbols:      "breakpad_cfi",
	ByFramePointer: "frame_pointer",
	ByScan:         "scan",
	ByFrameSize:    "pdb_frame",
	ByException:    "exception_context",
}

// String returns a name such as "unwind_table".
func (m Method) String() string { return nameIn(methodNames[:], uint8(m)) }

// Stop is the reason that a walk ended.
type Stop uint8

// The reasons. Later releases may add more.
const (
	NotStopped     Stop = iota
	StopEnd             // the thread's first function was reached
	StopMemory          // the stack goes on in memory that cannot be read
	StopNoCaller        // there is no rule, and no guess found a caller
	StopNoProgress      // the caller would lie below its callee, or where the walk has been
	StopFrameLimit      // a bound was reached: on frames (Options.MaxFrames), guessing or switches of stacks
	StopRequested       // the function passed to Walk returned false
	StopCorrupt         // a return address has been overwritten, and no caller was found beyond it
)

var stopNames = [...]string{
	NotStopped:     "not_stopped",
	StopEnd:        "end_of_stack",
	StopMemory:     "memory_missing",
	StopNoCaller:   "no_caller_found",
	StopNoProgress: "no_progress",
	StopFrameLimit: "frame_limit",
	StopRequested:  "requested",
	StopCorrupt:    "corrupt_stack",
}

// String returns a name such as "end_of_stack".
func (s Stop) String() string { return nameIn(stopNames[:], uint8(s)) }

func nameIn(names []string, i uint8) string {
	if int(i) < len(names) {
		return names[i]
	}
	return "unknown"
}
