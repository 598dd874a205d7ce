package repair

import (
	"bytes"
	"cmp"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file looks for the functions that nothing leads to, among the constants that assembly keeps beside its code.

// search takes the code in a range that nothing has led to for a function, if it returns as one would.
func (g *gatherer) search(r Range) {
	const alignment, leastAlignment = 16, 4
	followsZero, amidData := false, false
	for rva := r.Begin; rva < r.End; {
		if g.spent() {
			g.leave(rva, rva, "the search for functions without an entry has used up its work", "Repair the file in parts.")
			return
		}
		size := g.accountedFor(rva)
		// Zeros that do not align what follows them are no filler, but a part of some data.
		mayStart := size == 0 && !g.seen[rva] && !g.data[rva] && (!followsZero || rva%leastAlignment == 0)
		mayStart = mayStart && (!amidData || (rva%alignment == 0 && g.opensAsFunction(rva)))
		if mayStart && g.code.ReturnsAsFunction(g.table, rva) {
			g.gather(Fault{Function: rva}, false)
			g.seen[rva] = true
			g.gatherPending()
			size = g.accountedFor(rva)
		}
		if _, listed := g.table.Lookup(rva); listed || g.owner[rva] != nil || size == 0 {
			amidData = size == 0
		}
		followsZero = size == 1 && bytes.HasPrefix(g.table.Bytes(rva), []byte{0})
		rva += min(cmp.Or(size, alignment-rva%alignment), r.End-rva)
	}
}

// opensAsFunction asks more of a start amid data, where random bytes such as OpenSSL's tables of
// curve points often lead to a ret: it follows two bytes of filler, or starts as a prolog does.
func (g *gatherer) opensAsFunction(rva uint32) bool {
	var inst x86.Inst
	inst.Decode(g.table.Bytes(rva))
	usesRSP := inst.Dst == xdata.RSP || inst.Src == xdata.RSP || (inst.Mem.Known && inst.Mem.Base == xdata.RSP)
	switch {
	case inst.Op == x86.Push:
		return inst.Src.Nonvolatile()
	case usesRSP && (inst.Op == x86.Move || inst.Op == x86.AddImm), g.isEndbr64(rva):
		return true
	}
	return flow.Padding(g.table.Bytes(rva-2)) > 0 && flow.Padding(g.table.Bytes(rva-1)) > 0
}

// isEndbr64 reports whether an address has the one nop that is no filler: it marks where an indirect call may go.
func (g *gatherer) isEndbr64(rva uint32) bool {
	return bytes.HasPrefix(g.table.Bytes(rva), []byte{0xf3, 0x0f, 0x1e, 0xfa})
}

// accountedFor returns how many bytes from rva on are an entry, an instruction that is known, or padding.
func (g *gatherer) accountedFor(rva uint32) uint32 {
	if entry, listed := g.table.Lookup(rva); listed {
		return entry.End - rva
	}
	if g.owner[rva] != nil {
		var inst x86.Inst
		inst.Decode(g.table.Bytes(rva))
		return max(uint32(inst.Len), 1)
	}
	if g.isEndbr64(rva) {
		return 0
	}
	return flow.Padding(g.table.Bytes(rva))
}

// dataOperand returns the address that an instruction reads or writes by RIP. A lea may be of a function.
func dataOperand(n *flow.Node) (rva uint32, found bool) {
	found = n.Mem.Known && n.Mem.Base == x86.RIP && n.Op != x86.Lea && n.Op != x86.Nop
	return n.End() + uint32(n.Mem.Disp), found
}

// noteData remembers what the code just followed reads and writes.
func (g *gatherer) noteData() {
	for n := range g.code.All() {
		if operand, found := dataOperand(n); found {
			g.data[operand] = true
		}
	}
}

// isData reports whether the code just followed from a searched start shows that to be none: it reads its
// own start, runs through zeros, or runs on into a known function, as the constants before libgcrypt's ChaCha20 do.
func (g *gatherer) isData(start uint32) bool {
	for n := range g.code.All() {
		if operand, found := dataOperand(n); found && operand == start {
			return true
		}
		if bytes.HasPrefix(g.table.Bytes(n.RVA), []byte{0, 0}) { // add [rax], al
			return true
		}
		runsOn := n.Op != x86.Jump && n.Op != x86.JumpVia && !n.IsCall() && n.Exit != flow.Returns
		if _, listed := g.table.Lookup(n.RVA); runsOn && !listed && g.owner[n.RVA] == nil && g.isKnownStart(n.End()) {
			return true
		}
	}
	return false
}

func (g *gatherer) isKnownStart(rva uint32) bool {
	entry, listed := g.table.Lookup(rva)
	if !listed {
		return g.seen[rva] && g.owner[rva] != nil
	}
	return entry.Begin == rva && g.code.StartsFunction(g.table, rva)
}
