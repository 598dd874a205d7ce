package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/infer"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// Details is the rest of what RtlVirtualUnwind tells about the frame that a step leaves.
type Details struct {
	// SavedAt has, by xdata.Reg, the address that each register was restored from, or 0.
	SavedAt [xdata.XMM15 + 1]uint64
	// ReturnAt is the address of the return address, or 0 if that was in a register.
	ReturnAt uint64
	// Establisher is the base of the frame, as its handler is given it.
	Establisher uint64

	// Handler is the address of the handler that applies to the instruction, or 0.
	Handler, HandlerData uint64
	// HandlerFlags says in which passes it is called.
	HandlerFlags xdata.Flags
}

// Step replaces a frame with its caller, and fills in details unless that is nil.
// If it returns another reason than NotStopped, the frame is unchanged; the
// establisher frame and the handler are still given where they are known.
// Steps that each start from the result of the last are one walk, through the same memory.
func (w *Walker) Step(f *Frame, memory Memory, details *Details) Stop {
	sp := f.GPR[xdata.RSP]
	if f.Method != ByContext && w.stepped == (Address{f.RIP, f.Origin}) && w.steppedSP == sp {
		// The trail, and what was inferred of the stack, still hold.
		w.catchUp()
		w.memory.open(memory, sp)
	} else {
		w.begin(memory, sp)
		w.inference.forget()
	}
	w.memory.midStack = f.Method != ByContext
	here := w.site(f.RIP, f.IsReturn)
	if details != nil {
		*details = Details{}
		w.describeHandler(here.plan, f, details)
	}
	stop := w.step(f, &here, details)
	w.stepped, w.steppedSP = Address{f.RIP, f.Origin}, f.GPR[xdata.RSP]
	if stop != NotStopped {
		w.inference.forget() // the caller may try again with more memory
	}
	return stop
}

// describeHandler fills in the establisher frame and the handler, which need no memory.
func (w *Walker) describeHandler(p *plan, f *Frame, details *Details) {
	if p == nil {
		return
	}
	details.Establisher = f.GPR[p.establisher.Base] + uint64(p.establisher.Offset)
	if p.handlerFlags == 0 {
		return
	}
	module, rva, kind := w.classify(f.RIP)
	if module == nil || module.image == nil {
		return
	}
	base := f.RIP - uint64(rva)
	if f.IsReturn && module.refine(kind, rva) != otherCode && !w.options.Strict {
		rva-- // the call may be its function's last instruction
	}
	handler, data := module.image.Handler(rva, w.options.Strict)
	details.Handler, details.HandlerData = base+uint64(handler), base+uint64(data)
	details.HandlerFlags = p.handlerFlags
}

// step takes any step: by the site's plan or its rival, else by a guess.
// It replaces f and here with the caller and its site.
func (w *Walker) step(f *Frame, here *site, details *Details) Stop {
	o := w.choose(f, here)
	if w.enteredMidway(f, &o) {
		o = w.try(justCalled, f)
		o.verdict = doubtful
	}
	switch {
	case o.verdict.findsCaller():
		return w.commit(&o, f, here, details)
	case o.verdict == zero && w.isRoot(f, here, o.cfa):
		return StopEnd
	case w.options.Strict || o.settles():
		return o.verdict.stop()
	}
	guessed, way := w.guess(f, here, &o)
	switch way {
	case infer.AtRoot:
		return StopEnd
	case infer.NoCaller:
		stop := o.verdict.stop()
		if stop == StopNoCaller && w.inference.isCut {
			return StopFrameLimit // a caller may lie in what was not read
		}
		return stop
	}
	guessed.damaged = o.verdict == zero || o.verdict == overwritten
	return w.commit(&guessed, f, here, details)
}

// choose returns the best outcome that the rules at a site give.
func (w *Walker) choose(f *Frame, here *site) outcome {
	p := here.plan
	switch {
	case w.neverRan(f, here):
		return w.afterWildTransfer(f)
	case p == nil && w.options.Strict && !here.kind.isUnseen() && !f.IsReturn:
		// Windows takes code that has no entry for a leaf. Of a missing image, we cannot say that it has none.
		return w.try(justCalled, f)
	case p == nil && f.Damaged && f.Method != ByScan && f.Method != ByFramePointer && f.Method != ByException:
		// This frame is what was found in the place of a return address.
		return outcome{verdict: beyondDamage}
	case p == nil:
		return outcome{verdict: refuted}
	case p.method == ByFrameSize:
		return w.byEstimates(p, f)
	case p.rival == nil:
		return w.try(p, f)
	}
	return weigh(p.contest, w.try(p, f), w.try(p.rival, f))
}

// commit takes the step that an outcome describes, unless it leads to where the walk has been.
func (w *Walker) commit(o *outcome, f *Frame, here *site, details *Details) Stop {
	if !w.trail.advance(f.GPR[xdata.RSP], o.sp, o.plan.Machine) {
		if len(w.trail.earlier) == maxStackParts {
			return StopFrameLimit
		}
		return StopNoProgress
	}
	fetchFault := o.interrupted && w.faultedFetching(f, o.caller.address)
	w.restore(o.plan, f, o.cfa, details)
	f.Origin = Origin{
		Method:      o.plan.method,
		Guess:       f.Guess || o.verdict != sound,
		IsReturn:    !o.interrupted && w.takesAsReturn(o.caller.kind),
		Damaged:     o.damaged,
		Unsupported: o.unsupported,
	}
	f.RIP, f.GPR[xdata.RSP], f.FetchFault = o.caller.address, o.sp, fetchFault
	w.memory.follow(o.sp, w.trail.ceiling(o.sp))
	*here = o.caller
	if fetchFault {
		here.quickFrom = notQuick
	}
	return NotStopped
}

// frameAddress returns the cfa, or false if that lies in memory that cannot be read.
func (w *Walker) frameAddress(frame rule.Frame, f *Frame) (uint64, bool) {
	address := f.value(frame.Base) + uint64(frame.Offset)
	if !frame.Indirect {
		return address, true
	}
	stored, ok := w.memory.word(address)
	return stored + uint64(frame.Addend), ok
}

// restore gives f its caller's registers, all but RIP and RSP.
func (w *Walker) restore(p *plan, f *Frame, cfa uint64, details *Details) {
	unknown := f.Unknown | volatile | p.clobbered
	// A rule speaks of the callee's registers, so read them all before changing any.
	for i, save := range p.Saves {
		value, savedAt, known := w.fetch(save, f, cfa)
		w.fetched[i] = value
		if known {
			unknown &^= 1 << save.Reg
		} else {
			unknown |= 1 << save.Reg
		}
		if details != nil {
			details.SavedAt[save.Reg] = savedAt
		}
	}
	for i, save := range p.Saves {
		switch {
		case save.Where == rule.Lost:
		case isXMM(save.Reg):
			f.XMM[save.Reg-xdata.XMM0] = w.fetched[i]
		default:
			f.GPR[save.Reg] = w.fetched[i][0]
		}
	}
	f.Unknown = unknown
	if details != nil && !p.Popped {
		details.ReturnAt = cfa - wordSize
	}
}

// fetch returns the caller's value of one register, and its address if it lies in memory.
func (w *Walker) fetch(save rule.Save, f *Frame, cfa uint64) (value [2]uint64, savedAt uint64, known bool) {
	if save.Where == rule.Lost {
		return value, 0, false
	}
	base, known := cfa, true
	if save.Base != rule.CFA {
		base, known = f.value(save.Base), f.Known(save.Base)
	}
	sum := base + uint64(save.Offset)
	if save.Where == rule.InRegister {
		if isXMM(save.Base) {
			return f.XMM[save.Base-xdata.XMM0], 0, known
		}
		return [2]uint64{sum}, 0, known
	}
	low, hasLow := w.memory.word(sum)
	if !isXMM(save.Reg) {
		return [2]uint64{low}, sum, known && hasLow
	}
	high, hasHigh := w.memory.word(sum + wordSize)
	return [2]uint64{low, high}, sum, known && hasLow && hasHigh
}
