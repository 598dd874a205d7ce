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

	current, returns siteCache
	memory           reader
	frame            Frame
	fetched          [xdata.XMM15 + 1][2]uint64
}

// NewWalker returns a walker for the process that has these modules.
func NewWalker(modules Modules, options Options) *Walker {
	if options.MaxFrames <= 0 {
		options.MaxFrames = defaultMaxFrames
	}
	w := &Walker{modules: modules, options: options}
	w.current.slots, w.returns.slots = make([]site, leastSites), make([]site, leastSites)
	return w
}

// Walk calls visit with each frame of a stack, top first, until it returns
// false. The frame is the walker's own: visit must neither change nor keep it.
func (w *Walker) Walk(top *Context, memory Memory, visit func(*Frame) bool) Stop {
	f := &w.frame
	f.Origin, f.Context = Origin{}, *top
	w.memory.open(memory, f.GPR[xdata.RSP])
	w.memory.warm()
	here := w.site(f.RIP, false)
	for left := w.options.MaxFrames - 1; visit(f); left-- {
		if left == 0 {
			return StopFrameLimit
		}
		if w.stepQuickly(f, &here) {
			continue
		}
		if stop := w.step(f, &here, nil); stop != NotStopped {
			return stop
		}
	}
	return StopRequested
}

// stepQuickly takes the common step, from a plain frame to a return address that has been seen before.
func (w *Walker) stepQuickly(f *Frame, here *site) bool {
	if here.flags&quick == 0 {
		return false
	}
	p, sp := here.plan, f.GPR[xdata.RSP]
	cfa := sp + uint64(here.offset)
	if here.flags&fromRBP != 0 {
		if cfa = f.GPR[xdata.RBP] + uint64(here.offset); !f.Known(xdata.RBP) {
			return false
		}
	}
	saved := w.memory.window.Bytes(cfa - uint64(p.below))
	if uint64(len(saved)) < uint64(p.span) || cfa <= sp {
		return false
	}
	address, caller := le.Uint64(saved[p.below-8:]), w.returns.at(here.caller)
	if caller.address != address {
		slot := w.returns.slotOf(address)
		if caller = w.returns.at(slot); f.IsReturn {
			w.returns.find(here.address).caller = slot // here is only a copy
		}
	}
	if caller.flags&afterCall == 0 {
		return false
	}
	for _, l := range p.loads {
		if l.reg < xdata.XMM0 {
			f.GPR[l.reg] = le.Uint64(saved[l.at:])
		} else {
			f.XMM[l.reg%16] = [2]uint64{le.Uint64(saved[l.at:]), le.Uint64(saved[l.at+8:])}
		}
	}
	f.RIP, f.GPR[xdata.RSP], f.Unknown = caller.address, cfa, (f.Unknown|p.lost)&^p.restored
	f.Method, f.IsReturn = here.method, true
	*here = *caller
	return true
}

// Addresses appends the frames of a stack to dst, top first. They are those of
// Walk, found faster by following no more registers than it takes.
func (w *Walker) Addresses(dst []Address, top *Context, memory Memory) ([]Address, Stop) {
	f, first := &w.frame, len(dst)
	f.Origin, f.RIP, f.Unknown = Origin{}, top.RIP, top.Unknown
	f.GPR[xdata.RSP], f.GPR[xdata.RBP] = top.GPR[xdata.RSP], top.GPR[xdata.RBP]
	w.memory.open(memory, f.GPR[xdata.RSP])
	w.memory.warm()
	here := w.site(f.RIP, false)
	for {
		dst = append(dst, Address{f.RIP, f.Origin})
		left, ended := w.options.MaxFrames-(len(dst)-first), false
		if f.Known(xdata.RBP) || f.Guess {
			if dst, ended = w.appendQuickly(dst, &here, left); ended {
				return dst, StopEnd
			}
		}
		if len(dst)-first == w.options.MaxFrames {
			return dst, StopFrameLimit
		}
		if here.plan != nil && here.plan.needsOtherRegisters() {
			return w.addressesByWalk(dst[:first], top, memory)
		}
		if stop := w.step(f, &here, nil); stop != NotStopped {
			return dst, stop
		}
	}
}

// appendQuickly takes up to limit of the steps that stepQuickly takes, for RIP,
// RSP and RBP alone. It reports whether it met the end of the stack.
func (w *Walker) appendQuickly(dst []Address, here *site, limit int) (_ []Address, ended bool) {
	f, stack, bottom := &w.frame, w.memory.window.Data, w.memory.window.Address
	if len(stack) < 8 {
		return dst, false
	}
	sp, bp, last := f.GPR[xdata.RSP], f.GPR[xdata.RBP], uint64(len(stack)-8)
	s, origin := here, f.Origin
	for ; limit > 0 && s.flags&quick != 0; limit-- {
		cfa := sp
		if s.flags&fromRBP != 0 {
			cfa = bp
		}
		cfa += uint64(s.offset)
		returnAt, rbpAt := cfa-8-bottom, cfa+uint64(s.rbp)-bottom
		if returnAt > last || s.rbp != 0 && rbpAt > last || cfa <= sp {
			break
		}
		address := le.Uint64(stack[returnAt:])
		// Checking a prediction, unlike a lookup, lets the processor go on to the
		// next frames while this read of the stack is still on its way.
		caller := w.returns.at(s.caller)
		if caller.address != address {
			s.caller = w.returns.slotOf(address)
			caller = w.returns.at(s.caller)
		}
		if caller.flags&afterCall == 0 {
			ended = address == 0 && s.method == ByTable
			break
		}
		if s.rbp != 0 {
			bp = le.Uint64(stack[rbpAt:])
			f.Unknown &^= 1 << xdata.RBP
		}
		origin.Method, origin.IsReturn = s.method, true
		dst = append(dst, Address{address, origin})
		s, sp = caller, cfa
	}
	*here = *s
	f.Origin, f.RIP, f.GPR[xdata.RSP], f.GPR[xdata.RBP] = origin, dst[len(dst)-1].RIP, sp, bp
	return dst, ended
}

func (w *Walker) addressesByWalk(dst []Address, top *Context, memory Memory) ([]Address, Stop) {
	stop := w.Walk(top, memory, func(f *Frame) bool {
		dst = append(dst, Address{f.RIP, f.Origin})
		return true
	})
	return dst, stop
}
