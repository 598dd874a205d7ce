package infer

import "strings"

// A Root is the return address in a thread's first function, where that is unseen.
type Root struct {
	Slot, Address uint64 // 0 if none was found
	// IsSure means that more than its place speaks for it.
	IsSure bool
}

// FindRoot looks near a stack's base for its root. Known is the address that other threads have there, or 0.
//
// Every thread starts in ntdll's RtlUserThreadStart, which calls kernel32's BaseThreadInitThunk. That has the
// least of frames. So the last two return addresses lie just that far apart, in two modules.
func FindRoot(p Process, address uint64, data []byte, known uint64) Root {
	// Windows starts a thread up to a page below its base, and the root's own frame comes on top of that.
	const maxDepth = 0x1800
	size := uint64(len(data))
	for depth := uint64(wordSize); depth <= min(size, maxDepth); depth += wordSize {
		offset := size - depth
		outer, _ := wordOf(data, offset)
		if !isAligned(address+offset) || outer == 0 {
			continue
		}
		root := Root{Slot: address + offset, Address: outer}
		inner, _ := wordOf(data, offset-leastFrame)
		if outer == known {
			root.IsSure = true
			return root
		}
		if found, sure := startsThread(p, inner, outer); found {
			root.IsSure = sure
			return root
		}
	}
	return Root{}
}

// startsThread reports whether two return addresses can be the last of a stack,
// and whether their modules' names say so.
func startsThread(p Process, inner, outer uint64) (found, sure bool) {
	if inner == 0 {
		return false, false
	}
	if name := p.ModuleName(outer); name != "" {
		sure = strings.EqualFold(name, "ntdll.dll") && strings.EqualFold(p.ModuleName(inner), "kernel32.dll")
		if !sure {
			return false, false
		}
	}
	thunk, root := p.Word(inner, true), p.Word(outer, true)
	inModules := thunk.Kind > Generated && root.Kind > Generated && thunk.Base != root.Base
	if root.Calls != nil {
		return inModules && p.StartsThreads(outer), true
	}
	return inModules && (sure || outer%16 != 0), sure
}
