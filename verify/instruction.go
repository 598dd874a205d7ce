package verify

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file says what one instruction does to registers, and finds the one that is at fault.

// maskOf returns the set of one register. It is empty for x86.None and x86.RIP.
func maskOf(reg xdata.Reg) uint64 { return 1 << reg }

// written returns the registers that an instruction gives a value. RSP does not count where a pop only raises it.
func written(n *flow.Node) uint64 {
	if pops(n) && n.Dst != xdata.RSP {
		return n.Changes() &^ maskOf(xdata.RSP)
	}
	return n.Changes()
}

func pops(n *flow.Node) bool { return n.Op == x86.Pop || n.Op == x86.Pop2 || n.Op == x86.Leave }

// savedBy returns the nonvolatile registers whose first value an instruction stores in memory.
func savedBy(n *flow.Node, before *flow.State) uint64 { return storedBy(n) &^ before.Changed() }

// storedBy returns the nonvolatile registers that an instruction stores whole.
func storedBy(n *flow.Node) uint64 {
	var stored uint64
	switch {
	case n.Op == x86.Push, n.Op == x86.Move && n.Dst == x86.None && n.Size >= wordSize:
		stored = maskOf(n.Src)
	case n.Op == x86.Push2:
		stored = maskOf(n.Dst) | maskOf(n.Src)
	}
	return stored & flow.Nonvolatile
}

// loadedBy returns the registers that an instruction fills from memory that may hold a save.
func loadedBy(n *flow.Node) uint64 {
	loads := n.Op == x86.Move && n.Src == x86.None && n.Size >= wordSize && n.Mem.Base != x86.RIP
	if loads || pops(n) {
		return written(n)
	}
	return 0
}

// nextWrite returns the first instruction of an entry, from an address on, that writes one of some registers.
// Failing that, it returns the address. A change within a loop shows already at the loop's head.
func (w *worker) nextWrite(from uint32, registers uint64) uint32 {
	entry, _ := w.table.Lookup(from)
	for rva := from; rva < entry.End; rva++ {
		if n := w.code.At(rva); n != nil && written(n)&registers != 0 {
			return rva
		}
	}
	return from
}

// blameChange returns the instruction that changes one of some registers, given the one after which that shows.
func (w *worker) blameChange(from uint32, registers uint64) uint32 {
	n := w.code.At(from)
	if n != nil && n.Dst == xdata.RSP && (n.Op == x86.Lea || n.Op == x86.Move || n.Imm > 0) {
		// It frees a frame that the table lacks, and which has hidden the change. The next write is the restore.
		return from
	}
	return w.nextWrite(from, registers)
}

// blameInLoop returns the instruction that moves a frame's base, where that
// shows at the head of the loop that holds it. Otherwise it returns the address.
func (w *worker) blameInLoop(from uint32, base xdata.Reg) uint32 {
	if n := w.code.At(from); n == nil || n.Op == x86.Pop {
		return from
	}
	write := w.nextWrite(from, maskOf(base))
	entry, _ := w.table.Lookup(from)
	for rva := write; rva < entry.End; rva++ {
		n := w.code.At(rva)
		if n == nil || (n.Op != x86.Branch && n.Op != x86.Jump) {
			continue
		}
		if from <= n.Target() && n.Target() <= write {
			return write
		}
	}
	return from
}
