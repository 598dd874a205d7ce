package crash

import (
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// UnwindContext returns the registers of a dump's thread or exception, for an [unwind.Walker] of your own.
// Those that the dump does not hold are marked as unknown. If c is nil, as it is for a thread whose
// context the dump lacks, all are, and a walk finds no caller.
func UnwindContext(c *minidump.Context) unwind.Context {
	if c == nil {
		return unwind.Context{Unknown: ^uint64(0)}
	}
	const (
		extended = 0xffff << xdata.R16 // no CONTEXT record has R16 to R31
		integers = 0xffff &^ (1 << xdata.RSP)
		vectors  = 0xffff << xdata.XMM0
	)
	registers := unwind.Context{RIP: c.RIP, XMM: c.XMM, Unknown: extended}
	copy(registers.GPR[:], c.GPR[:])
	if !c.HasIntegers {
		registers.Unknown |= integers
	}
	if !c.HasXMM {
		registers.Unknown |= vectors
	}
	return registers
}
