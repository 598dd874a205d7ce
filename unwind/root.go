package unwind

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/infer"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

const (
	// minWipeWords is more zeros than the home space and padding above a coroutine's first frame.
	minWipeWords = 16
	// maxWipeWords bounds the zeros that are passed over. They fill a stack of 1 MiB.
	maxWipeWords = 1 << 17
	// maxReturnSearch bounds the bytes of a function that are searched for a return.
	maxReturnSearch = 1 << 16
)

// threadStarts are the functions of the system that no call leads to. Below them lies a return address of zero.
var threadStarts = []string{"RtlUserThreadStart", "RtlUserFiberStart", "LdrInitializeThunk"}

// isRoot reports whether a frame whose return address is zero is the first of its thread. If it is not, something
// has overwritten that address. Its caller's RSP would be sp.
func (w *Walker) isRoot(f *Frame, here *site, sp uint64) bool {
	module, rva, _ := w.classify(f.RIP)
	if here.isRoot || module.startsThreads(rva-1) {
		if kept := w.returns.find(f.RIP); f.IsReturn && kept != nil {
			kept.isRoot = true
		}
		return true
	}
	beyond := w.pastZeros(sp)
	below, _ := w.memory.word(sp - 2*wordSize)
	// A memset that runs to the top of the stack leaves no caller to find. But a function that returns had one.
	if below == 0 && beyond-sp >= minWipeWords*wordSize && module.holdsReturn(rva-1) {
		return false
	}
	// Other systems, fibers and Go's scheduler have roots of their own. What tells them is that nothing lies beyond.
	next := w.inferred(f.GPR[xdata.RSP]).Next(&infer.Word{}, infer.Frame{RSP: sp})
	return next.Way == infer.NoCaller && !w.inference.isCut
}

// pastZeros returns the address of the first word from an address on that is not zero, or is not on the stack.
func (w *Walker) pastZeros(at uint64) uint64 {
	rest := w.memory.window.Bytes(at)
	for range min(len(rest)/wordSize, maxWipeWords) {
		if le.Uint64(rest) != 0 {
			break
		}
		rest, at = rest[wordSize:], at+wordSize
	}
	return at
}

// holdsReturn reports whether the entry that covers an address has a "ret" in it. The module may be nil.
func (m *Module) holdsReturn(rva uint32) bool {
	if m == nil || m.image == nil {
		return false
	}
	entry, listed := m.image.Sorted.Lookup(rva)
	if !listed {
		return false
	}
	var inst x86.Inst
	for at := entry.Begin; at < entry.End && at-entry.Begin < maxReturnSearch; at += max(uint32(inst.Len), 1) {
		inst.Decode(m.image.Sorted.Bytes(at))
		if inst.Op == x86.Return {
			return true
		}
	}
	return false
}

// startsThreads reports whether an address lies in one of the threadStarts. The module may be nil.
func (m *Module) startsThreads(rva uint32) bool {
	if m == nil || m.image == nil {
		return false
	}
	entry, listed := m.image.Sorted.Lookup(rva)
	return listed && slices.ContainsFunc(threadStarts, func(name string) bool {
		start, exported := m.image.Sorted.Export(name)
		return exported && entry.Contains(start)
	})
}
