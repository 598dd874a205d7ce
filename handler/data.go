package handler

import "slices"

// Data is the decoded data of one function's handler. Addresses are RVAs.
type Data struct {
	// Scopes are the guarded regions, in the order that the handler tries them.
	Scopes []Scope
	// States and StateRanges are Microsoft's C++ model of the objects that are alive.
	States      []State
	StateRanges []StateRange
	Noexcept    bool
	Cookie      *Cookie // for the handlers that check one
}

// A Range is the addresses from Begin up to End.
type Range struct{ Begin, End uint32 }

// A Scope is code that is guarded, and what may happen to an exception from it.
type Scope struct {
	Ranges  []Range
	Actions []Action
}

// Covers reports whether the scope guards an address. Pass [Identity.ControlPC] of a return address.
func (s *Scope) Covers(rva uint32) bool {
	return slices.ContainsFunc(s.Ranges, func(r Range) bool { return r.Begin <= rva && rva < r.End })
}

// ActionKind is a kind of Action, by its keyword.
type ActionKind string

// The kinds of action.
const (
	Except        ActionKind = "except"
	Finally       ActionKind = "finally"
	Catch         ActionKind = "catch"
	Cleanup       ActionKind = "cleanup"
	Specification ActionKind = "specification" // throw(...) on a function
)

// An Action is one clause of a scope.
type Action struct {
	Kind    ActionKind
	Address uint32 // of its block, funclet or landing pad
	Filter  uint32 // of an Except; 0 if it takes every exception
	// Type is what a Catch takes, which is "..." for anything, or what a Specification allows.
	Type string
}

// A State is a set of live objects. Leaving it runs Cleanup, unless that is 0, and leads to Parent, where -1 is none.
type State struct {
	Parent  int
	Cleanup uint32
}

// A StateRange is code that runs in one state.
type StateRange struct {
	Range
	State int
}

// A Cookie locates a /GS stack cookie: at Offset from the establisher frame or,
// if Alignment is not 0, from (that frame + BaseOffset) rounded down to Alignment.
type Cookie struct {
	Offset, BaseOffset, Alignment int32
}
