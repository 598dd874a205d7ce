package unwind

import "slices"

// threadStarts are the functions of the system that no call leads to. Below them lies a return address of zero.
var threadStarts = []string{"RtlUserThreadStart", "RtlUserFiberStart", "LdrInitializeThunk"}

// isRoot reports whether a frame whose return address is zero is the first of its thread. If it is not, something
// has overwritten that address. Its caller's RSP would be sp.
func (w *Walker) isRoot(f *Frame, here *site, sp uint64) bool {
	module, rva, _ := w.classify(f.RIP)
	if here.isRoot || module.startsThreads(rva-1) {
		if f.IsReturn {
			w.returns.find(f.RIP).isRoot = true
		}
		return true
	}
	// Other systems, fibers and Go's scheduler have roots of their own. What tells them is that nothing lies beyond.
	// A symbol file does not show which function is the root, and above that the system keeps addresses of its code.
	next, found := w.scan(sp)
	for found && module != nil && module.image == nil && next.kind != afterCall {
		next, found = w.scan(next.at + wordSize)
	}
	return !found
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
