package unwind

import "github.com/unwind64/unwind64/xdata"

const defaultMaxFrames = 1 << 17 // more than a stack of 1 MiB can hold

// Options adjust a Walker. The zero value is the default.
type Options struct {
	// Strict applies Windows' own rules alone: no analysis of code, no sorting
	// of tables, and neither frame pointers nor scanning.
	Strict bool
	// MaxFrames limits a walk. The default is 131,072.
	MaxFrames int
}

// A Walker walks the stacks of one process. It remembers what it learns about
// each address, so make a new one when modules are loaded or unloaded. It is
// not safe for concurrent use.
type Walker struct {
	modules Modules
	options Options

	// An address has one rule as the current instruction, and may have another as a return address.
	current, returns siteCache
	seen             addressFilter // current instructions that are not in the cache
	dependencies     []dependency  // on images that change

	// Scratch space, kept here so that a walk allocates nothing.
	memory    reader
	trail     trail
	inference inference
	stepped   Address // the frame that Step gave last, and its RSP
	steppedSP uint64
	frame     Frame
	fetched   [xdata.XMM15 + 1][2]uint64 // by index in a rule's Saves
}

// NewWalker returns a walker for the process that has these modules.
func NewWalker(modules Modules, options Options) *Walker {
	if options.MaxFrames <= 0 {
		options.MaxFrames = defaultMaxFrames
	}
	return &Walker{modules: modules, options: options, current: newSiteCache(), returns: newSiteCache()}
}

// begin forgets the last walk.
func (w *Walker) begin(memory Memory, sp uint64) {
	w.catchUp()
	w.memory.open(memory, sp)
	w.trail.reset(sp)
}

// beginWalk returns the site of the top frame.
func (w *Walker) beginWalk(top *Frame, memory Memory) site {
	w.begin(memory, top.GPR[xdata.RSP])
	w.inference.forget()
	w.stepped = Address{}
	w.memory.prefetch()
	here := w.site(top.RIP, false)
	if top.FetchFault {
		here.quickFrom = notQuick
	}
	return here
}

// Walk calls visit with each frame of a stack, top first, until it returns
// false. The frame is the walker's own: visit must neither change nor keep it.
func (w *Walker) Walk(top *Context, memory Memory, visit func(*Frame) bool) Stop {
	f := &w.frame
	f.Origin, f.Context = Origin{}, *top
	here := w.beginWalk(f, memory)
	knowsRSP := f.Known(xdata.RSP) // no step loses it
	for left := w.options.MaxFrames - 1; visit(f); left-- {
		if left == 0 {
			return StopFrameLimit
		}
		if knowsRSP && w.stepQuickly(f, &here) {
			continue
		}
		if stop := w.step(f, &here, nil); stop != NotStopped {
			return stop
		}
	}
	return StopRequested
}

// Addresses appends the frames of a stack to dst, top first. They are those of
// Walk, found faster by following no more registers than it takes.
func (w *Walker) Addresses(dst []Address, top *Context, memory Memory) ([]Address, Stop) {
	f, first := &w.frame, len(dst)
	f.Origin, f.RIP, f.Unknown, f.FetchFault = Origin{}, top.RIP, top.Unknown, top.FetchFault
	f.GPR[xdata.RSP], f.GPR[xdata.RBP] = top.GPR[xdata.RSP], top.GPR[xdata.RBP]
	here := w.beginWalk(f, memory)
	for {
		dst = append(dst, Address{RIP: f.RIP, Origin: f.Origin})
		var ended bool
		dst, ended = w.appendQuickly(dst, &here, w.options.MaxFrames-len(dst[first:]))
		switch {
		case ended:
			return dst, StopEnd
		case len(dst[first:]) == w.options.MaxFrames:
			return dst, StopFrameLimit
		case here.plan.needsOtherRegisters():
			// Those were not followed, so start again.
			return w.addressesByWalk(dst[:first], top, memory)
		}
		if stop := w.step(f, &here, nil); stop != NotStopped {
			return dst, stop
		}
	}
}

func (w *Walker) addressesByWalk(dst []Address, top *Context, memory Memory) ([]Address, Stop) {
	stop := w.Walk(top, memory, func(f *Frame) bool {
		dst = append(dst, Address{RIP: f.RIP, Origin: f.Origin})
		return true
	})
	return dst, stop
}
