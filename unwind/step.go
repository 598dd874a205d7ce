package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// Details is the rest of what RtlVirtualUnwind tells about the frame that a step leaves.
type Details struct {
	// SavedAt has, by xdata.Reg, the address that each register was restored from, or 0.
	SavedAt [xdata.XMM15 + 1]uint64
	// ReturnAt is the address of the return address.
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
func (w *Walker) Step(f *Frame, memory Memory, details *Details) Stop {
	w.catchUp()
	w.memory.open(memory, f.GPR[xdata.RSP])
	w.memory.midStack = f.Method != ByContext
	here := w.site(f.RIP, f.IsReturn)
	if details != nil {
		*details = Details{}
		w.describeHandler(here.plan, f, details)
	}
	return w.step(f, &here, details)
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
	if mapping, ok := w.modules.Find(f.RIP); ok {
		details.Handler = mapping.Base + uint64(p.handler)
		details.HandlerData = mapping.Base + uint64(p.handlerData)
		details.HandlerFlags = p.handlerFlags
	}
}

// step takes any step: by the site's plan, else by that plan's fallback, else by a guess.
// It replaces f and here with the caller and its site.
func (w *Walker) step(f *Frame, here *site, details *Details) Stop {
	stop := StopNoCaller
	for p := here.plan; p != nil; p = p.fallback {
		stop = w.apply(p, f, here, details)
		if settles(stop, p) {
			return stop
		}
	}
	if w.options.Strict {
		// Windows takes code that has no entry for a leaf. Of a missing image, we cannot say that it has none.
		hasNoEntry := here.plan == nil && here.kind != unseenCode
		if hasNoEntry && !f.IsReturn {
			return w.apply(justCalled, f, here, details)
		}
		return stop
	}
	if w.guess(f, here, details) {
		return NotStopped
	}
	return stop
}

// settles reports whether the outcome of a plan leaves no reason to try another way.
func settles(stop Stop, p *plan) bool {
	switch stop {
	case NotStopped, StopEnd:
		return true
	case StopMemory:
		// A frame register may be corrupt and a checked plan wrong,
		// but past the end of the stack there is nothing to find.
		return p.Frame.Base == xdata.RSP && !p.checked
	}
	return false
}

// apply takes a step by a plan, or changes nothing and says why it cannot.
func (w *Walker) apply(p *plan, f *Frame, here *site, details *Details) Stop {
	cfa, ok := w.frameAddress(p.Frame, f)
	switch {
	case !ok:
		return StopMemory
	case p.Machine:
		return w.leaveMachineFrame(p, cfa, f, here, details)
	case cfa <= f.GPR[xdata.RSP]:
		return StopNoProgress
	}
	rip, ok := w.memory.word(cfa - wordSize)
	if !ok {
		return StopMemory
	}
	t := w.trustIn(p, f)
	if rip == 0 && t.zeroEndsStack(f) {
		return StopEnd
	}
	caller := w.site(rip, true)
	v := w.judge(p, t, &caller)
	if v == refuted {
		return StopNoCaller
	}
	w.restore(p, f, cfa, details)
	f.Origin = Origin{
		Method:   p.method,
		Guess:    f.Guess || t.guess || v == doubtful,
		IsReturn: w.takesAsReturn(caller.kind),
	}
	w.moveTo(f, rip, cfa)
	*here = caller
	return NotStopped
}

// leaveMachineFrame steps to the instruction that an interrupt or exception stopped.
// That may be any address, on any stack, so there is little to check.
func (w *Walker) leaveMachineFrame(p *plan, cfa uint64, f *Frame, here *site, details *Details) Stop {
	rip, hasRIP := w.memory.word(cfa - wordSize)
	sp, hasRSP := w.memory.word(cfa + rule.MachineRSP)
	switch {
	case !hasRIP || !hasRSP:
		return StopMemory
	case rip == f.RIP && sp == f.GPR[xdata.RSP]:
		return StopNoProgress
	}
	f.Origin = Origin{Method: p.method, Guess: f.Guess || w.trustIn(p, f).guess}
	w.restore(p, f, cfa, details)
	w.moveTo(f, rip, sp)
	*here = w.site(rip, false)
	return NotStopped
}

func (w *Walker) moveTo(f *Frame, rip, sp uint64) {
	f.RIP, f.GPR[xdata.RSP] = rip, sp
	w.memory.follow(sp)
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
	unknown := f.Unknown | volatile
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
	if details != nil {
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
