package infer

import (
	"slices"
	"strings"
)

// link weighs what the call before a candidate says of the function that it would have called.
func (s *Stack) link(callee *Word, caller *candidate) weight {
	switch {
	case caller.call.form == anyCall || callee.Kind == Data:
		return 0
	case callee.Calls != nil:
		return s.rememberedLink(callee, caller)
	}
	return s.newLink(callee, caller)
}

func (s *Stack) newLink(callee *Word, caller *candidate) weight {
	switch {
	case caller.call.form == importCall:
		return s.importLink(callee, caller, caller.call.target)
	case callee.Base == caller.Base && caller.Calls.isInFunction(caller.call.target, callee.rva()):
		return forMatch
	}
	// The function that was called may have jumped on, and left no frame.
	r := caller.Calls.reachOf(caller.call.target)
	best := forMismatch
	if callee.Base == caller.Base {
		best = r.weigh(caller.Calls, callee.rva())
	}
	for _, slot := range r.imports {
		best = max(best, s.importLink(callee, caller, slot))
	}
	if r.open {
		best = max(best, forPossible)
	}
	return best
}

// importLink weighs a call through a slot of the caller's import table.
func (s *Stack) importLink(callee *Word, caller *candidate, slot uint32) weight {
	library, name := caller.Calls.imported(slot)
	switch {
	case callee.Base == caller.Base || callee.Kind == Generated:
		// Only an export that jumps to its argument leads there, as CallWindowProc may.
		return forMismatch
	case callee.Calls != nil:
		return callee.Calls.weighExport(name, callee.rva())
	}
	switch module := s.process.ModuleName(callee.Address); {
	case module == "":
		return 0
	case strings.EqualFold(module, library):
		return forMatch
	case isForwardedTo(module) || (isAPISet(library) && !strings.HasSuffix(strings.ToLower(module), ".exe")):
		return 0
	case isForwardedTo(library) || strings.HasSuffix(strings.ToLower(module), ".exe"):
		return forMismatch
	}
	return forPossible
}

// isForwardedTo reports whether a module is one to which the system's others pass many of their exports on.
func isForwardedTo(module string) bool {
	return slices.ContainsFunc([]string{"ntdll.dll", "kernelbase.dll", "kernel32.dll"}, func(name string) bool {
		return strings.EqualFold(module, name)
	})
}

// isAPISet reports whether an import names no file, but a set of functions that the loader finds a file for.
func isAPISet(library string) bool {
	prefix := strings.ToLower(library[:min(len(library), len("api-"))])
	return prefix == "api-" || prefix == "ext-"
}
