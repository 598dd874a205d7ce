package crash

import (
	"bytes"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/show"
)

const (
	statusBreakpoint = 0x80000003
	statusAssertion  = 0xc0000420
)

// traps are the instructions that raise each exception only once they have run.
var traps = map[uint32][][]byte{
	statusBreakpoint: {{0xcc}, {0xcd, 0x03}, {0xcd, 0x2d}}, // int3, its long form, and the debugger's service call
	statusAssertion:  {{0xcd, 0x2c}},                       // NT_ASSERT
	show.FastFail:    {{0xcd, 0x29}},                       // __fastfail
}

// backToTrap returns the address of the trap that raised the dump's exception if rip is just past it, as a debugger
// sees it, and else rip. A trap often ends its function, so what follows may be another.
func (j *job) backToTrap(rip uint64) uint64 {
	e := j.dump.Exception
	for _, trap := range traps[e.Code] {
		if j.ranTrap(trap, rip) {
			return rip - uint64(len(trap))
		}
	}
	return rip
}

// ranTrap reports whether the exception came from a trap that ends at rip.
func (j *job) ranTrap(trap []byte, rip uint64) bool {
	address, start := j.dump.Exception.Address, rip-uint64(len(trap))
	code := j.bytesAt(start)
	switch {
	case code == nil:
		return address == start
	case !bytes.HasPrefix(code, trap):
		return false
	case address != rip:
		// Windows counts one byte back for every breakpoint, however long.
		return start <= address && address < rip
	}
	// The exception's address has not been moved back either, or else RIP is right: at a
	// trap that follows padding, or after a call of RaiseException that ends in such bytes.
	for _, next := range traps[j.dump.Exception.Code] {
		if bytes.HasPrefix(code[len(trap):], next) {
			return false
		}
	}
	followsCall, _ := x86.FollowsCall(j.bytesAt, rip, 1)
	return !followsCall
}
