package unwind

import (
	"math"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

// A site is what a walker knows about one address. It repeats enough of the
// plan to find the caller without it, and two fit in a cache line.
type site struct {
	address uint64 // zero in an empty site
	plan    *plan  // nil if there is no rule
	kind    addressKind
	isRoot  bool // it is known to be in a function that threads start in

	caller uint32 // the number of its latest caller: a prediction, which may be stale
	quickStep
}

// A quickStep is all of a plan that it takes to find a caller's RIP, RSP and RBP.
type quickStep struct {
	quickFrom quickBase
	method    Method
	rbpOffset int16 // where RBP is saved, from the return address; zero if it is unchanged
	cfaOffset int32 // of the frame address, from the register that quickFrom names
}

// An addressKind says what an address is, taken as a return address.
type addressKind uint8

const (
	notCode     addressKind = iota // it cannot be code
	afterCall                      // it is code, and follows a call
	otherCode                      // it is code, but follows no call, or is a current instruction
	unseenCode                     // it is in a module whose code is not at hand
	inFunction                     // likewise, but a symbol file has a function there
	foreignCode                    // it is ARM64 code
	unmapped                       // it is in no module, but could be generated code
)

// isUnseen reports whether an address is in a module, and it cannot be told if it follows a call.
func (k addressKind) isUnseen() bool { return k == unseenCode || k == inFunction || k == foreignCode }

// dependsOnMemory reports whether the process's own memory may tell more of an address than its module has.
func (k addressKind) dependsOnMemory() bool {
	return k == unmapped || k == unseenCode || k == inFunction
}

// A quickBase is the register from which a quick step counts the frame address.
type quickBase uint8

const (
	notQuick quickBase = iota // the step is not of the common kind
	fromRSP
	fromRBP
)

// Windows maps no user memory outside these.
const (
	userMemoryStart = 1 << 16
	userMemoryEnd   = 1 << 47
)

// site returns what is known about an address, as a return address or as the current instruction.
func (w *Walker) site(address uint64, isReturn bool) site {
	if address == 0 {
		return site{}
	}
	cache := w.cacheOf(isReturn)
	if s := cache.find(address); s != nil {
		return *s
	}
	s := w.newSite(address, isReturn)
	if isReturn || w.isWorthKeeping(address) {
		cache.add(s)
	}
	return s
}

// isWorthKeeping reports whether a current instruction should get a place in the cache. Stacks share their callers,
// but most threads are stopped at an instruction of their own. So past the first few, one must come a second time.
func (w *Walker) isWorthKeeping(address uint64) bool {
	const firstFew = 64
	return w.current.used < firstFew || w.seen.add(address)
}

func (w *Walker) cacheOf(isReturn bool) *siteCache {
	if isReturn {
		return &w.returns
	}
	return &w.current
}

func (w *Walker) newSite(address uint64, isReturn bool) site {
	module, rva, kind := w.classify(address)
	if isReturn {
		kind = module.refine(kind, rva)
	}
	s := site{address: address, kind: kind}
	// Windows applies its rules to any address in a module, even to data.
	hasRule := module != nil && (kind != notCode || w.options.Strict)
	if !hasRule {
		return s
	}
	s.plan = module.plan(planKey{rva: rva, isReturn: isReturn && w.takesAsReturn(kind), strict: w.options.Strict})
	if s.plan == nil {
		return s
	}
	s.quickStep = s.plan.quick
	if s.plan.cutShort {
		w.noteCutShort(address)
	}
	return s
}

func (w *Walker) noteCutShort(address uint64) {
	if watcher, ok := w.modules.(resolve.LimitWatcher); ok {
		watcher.NoteCutShort(address)
	}
}

// classified returns a site without its plan.
func (w *Walker) classified(address uint64) site {
	module, rva, kind := w.classify(address)
	return site{address: address, kind: module.refine(kind, rva)}
}

// takesAsReturn reports whether an address that lies where a return address should is taken for one.
// Code that follows no call is an instruction yet to run, though Windows makes no such distinction.
func (w *Walker) takesAsReturn(kind addressKind) bool { return kind != otherCode || w.options.Strict }

// classify says what an address is, but takes all code in an image for otherCode.
// The module is nil if no rules are at hand for it.
func (w *Walker) classify(address uint64) (module *Module, rva uint32, kind addressKind) {
	mapping, mapped := w.modules.Find(address)
	if !mapped {
		if address < userMemoryStart || address >= userMemoryEnd {
			return nil, 0, notCode
		}
		return nil, 0, unmapped
	}
	offset := address - mapping.Base
	module, rva = w.fixed(mapping.Module), uint32(offset)
	switch {
	case offset > math.MaxUint32:
		// No table reaches this far, whatever size the mapping claims.
		return nil, 0, unmapped
	case module != nil && module.image != nil:
		return module, rva, classifyInImage(module.image, rva)
	case rva < headersSize && !module.describes(rva):
		// A module's base is its handle, which is often on the stack.
		return module, rva, notCode
	case module != nil && module.outline != nil:
		return module, rva, classifyInOutline(module.outline, rva)
	}
	return module, rva, unseenCode
}

// headersSize is the page that the loader gives an image's headers.
const headersSize = 0x1000

// describes reports whether a module without an image has a rule or a function at an address, or
// just before it. An image whose sections are aligned to less than a page has code in its first. The module may be nil.
func (m *Module) describes(rva uint32) bool {
	switch {
	case m == nil || rva == 0:
		return false
	case m.outline != nil && (m.outline.CodeAt(rva) == rule.FunctionStart || m.outline.CodeAt(rva-1) == rule.InFunction):
		return true
	case m.symbols == nil:
		return m.sizes != nil && len(m.sizes.Estimates(rva, true)) > 0
	}
	_, here := m.symbols.RuleAt(rva)
	_, before := m.symbols.RuleAt(rva - 1)
	return here || before
}

func classifyInOutline(outline rule.Outline, rva uint32) addressKind {
	switch outline.CodeAt(rva) {
	case rule.FunctionStart:
		return otherCode
	case rule.InFunction:
		return inFunction
	case rule.MaybeCode:
		return unseenCode
	}
	if outline.CodeAt(rva-1) == rule.InFunction { // a call may end its function
		return unseenCode
	}
	return notCode
}

func classifyInImage(image *resolve.Image, rva uint32) addressKind {
	// The byte before counts too, since a call may end its function or its section.
	if !image.Sorted.Executable(rva-1) && !image.Sorted.Executable(rva) {
		if _, listed := image.Sorted.Lookup(rva - 1); !listed {
			return notCode
		}
	}
	switch {
	case image.Sorted.IsARM64(rva):
		return foreignCode
	case len(image.Sorted.Bytes(rva-1)) == 0:
		return unseenCode
	}
	return otherCode
}

// refine tells afterCall from otherCode. That takes a look at the code, which a current instruction is spared.
// The module may be nil.
func (m *Module) refine(kind addressKind, rva uint32) addressKind {
	if kind != otherCode || m.image == nil {
		return kind
	}
	// No call begins before its section does, so however few bytes there are, they tell.
	if follows, _ := x86.FollowsCall(m.image.Sorted.Bytes, rva, 1); follows {
		return afterCall
	}
	return otherCode
}
