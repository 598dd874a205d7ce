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
	w.memory.open(memory, f.GPR[xdata.RSP])
	here := w.site(f.RIP, f.IsReturn)
	if details != nil {
		*details = Details{}
		if p := here.plan; p != nil {
			details.Establisher = f.GPR[p.establisher.Base] + uint64(p.establisher.Offset)
			if mapping, ok := w.modules.Find(f.RIP); ok && p.handlerFlags != 0 {
				details.Handler, details.HandlerData = mapping.Base+uint64(p.handler), mapping.Base+uint64(p.handlerData)
				details.HandlerFlags = p.handlerFlags
			}
		}
	}
	return w.step(f, &here, details)
}

// step takes any step. It replaces f and here with the caller and its site.
func (w *Walker) step(f *Frame, here *site, details *Details) Stop {
	stop := StopNoCaller
	for p := here.plan; p != nil; p = p.otherwise {
		stop = w.apply(p, f, here, details)
		// A frame register may be corrupt, but past the end of the stack there is nothing to find.
		if stop == NotStopped || stop == StopEnd || stop == StopMemory && p.Frame.Base == xdata.RSP && !p.checked {
			return stop
		}
	}
	if !w.options.Strict && w.guess(f, here, details) {
		return NotStopped
	}
	if w.options.Strict && here.plan == nil && here.flags&unseen == 0 && !f.IsReturn {
		return w.apply(strayCall, f, here, details)
	}
	return stop
}

// apply takes a step by a plan, or changes nothing and says why it cannot.
func (w *Walker) apply(p *plan, f *Frame, here *site, details *Details) Stop {
	cfa, ok := w.frameAddress(p.Frame, f)
	rip, hasRIP := w.memory.word(cfa - 8)
	sp, hasRSP := cfa, true
	if p.Machine {
		sp, hasRSP = w.memory.word(cfa + rule.MachineRSP)
	}
	guess := p.guess || !f.Known(p.Frame.Base)
	checked := p.checked || guess && !w.options.Strict
	switch {
	case !p.Machine && sp <= f.GPR[xdata.RSP] && ok:
		return StopNoProgress
	case !ok || !hasRIP || !hasRSP:
		return StopMemory
	case p.Machine && rip == f.RIP && sp == f.GPR[xdata.RSP]:
		return StopNoProgress
	case rip == 0 && !p.Machine && (!checked || !guess && f.IsReturn):
		return StopEnd
	}
	caller := w.site(rip, !p.Machine)
	if !p.Machine {
		accepted, doubtful := w.judge(p, &caller, guess)
		if checked && !accepted {
			return StopNoCaller
		}
		guess = guess || doubtful
	}
	w.restore(p, f, cfa, details)
	f.RIP, f.GPR[xdata.RSP] = rip, sp
	f.Origin = Origin{p.method, f.Guess || guess, !p.Machine && (caller.flags&otherCode == 0 || w.options.Strict)}
	w.memory.follow(sp)
	*here = caller
	return NotStopped
}

// judge says whether a caller passes a plan's check, and whether it is doubtful even so.
func (w *Walker) judge(p *plan, caller *site, guess bool) (accepted, doubtful bool) {
	generated := caller.flags&unmapped != 0 && w.memory.window.Bytes(caller.address) == nil && !guess
	if caller.flags&(afterCall|unseen) != 0 || generated {
		return true, false
	}
	// An exception dispatcher may store the address of a faulting instruction as its return address.
	resumes := caller.flags&otherCode != 0 && !guess && p.method != ByLeaf
	return resumes && p.otherwise == nil, !resumes || !p.madeUp
}

func (w *Walker) frameAddress(frame rule.Frame, f *Frame) (uint64, bool) {
	address := valueOf(f, frame.Base) + uint64(frame.Offset)
	if !frame.Indirect {
		return address, true
	}
	address, ok := w.memory.word(address)
	return address + uint64(frame.Addend), ok
}

func valueOf(f *Frame, reg xdata.Reg) uint64 {
	if reg >= xdata.XMM0 {
		return f.XMM[reg-xdata.XMM0][0]
	}
	return f.GPR[reg]
}

// restore gives f its caller's registers, all but RIP and RSP.
func (w *Walker) restore(p *plan, f *Frame, cfa uint64, details *Details) {
	unknown := f.Unknown | volatile
	// A rule speaks of the callee's registers, so read them all before changing any.
	for i, save := range p.Saves {
		value, address, known := w.fetch(save, f, cfa)
		w.fetched[i] = value
		if unknown |= 1 << save.Reg; known {
			unknown &^= 1 << save.Reg
		}
		if details != nil {
			details.SavedAt[save.Reg] = address
		}
	}
	for i, save := range p.Saves {
		if save.Where == rule.Lost {
			continue
		}
		if save.Reg >= xdata.XMM0 {
			f.XMM[save.Reg-xdata.XMM0] = w.fetched[i]
		} else {
			f.GPR[save.Reg] = w.fetched[i][0]
		}
	}
	f.Unknown = unknown
	if details != nil {
		details.ReturnAt = cfa - 8
	}
}

func (w *Walker) fetch(save rule.Save, f *Frame, cfa uint64) (value [2]uint64, address uint64, known bool) {
	if save.Where == rule.Lost {
		return value, 0, false
	}
	base, known := cfa, true
	if save.Base != rule.CFA {
		base, known = valueOf(f, save.Base), f.Known(save.Base)
	}
	if base += uint64(save.Offset); save.Where == rule.InRegister {
		if value[0] = base; save.Base >= xdata.XMM0 && save.Base != rule.CFA {
			value = f.XMM[save.Base-xdata.XMM0]
		}
		return value, 0, known
	}
	var hasLow bool
	hasHigh := true
	if value[0], hasLow = w.memory.word(base); save.Reg >= xdata.XMM0 {
		value[1], hasHigh = w.memory.word(base + 8)
	}
	return value, base, known && hasLow && hasHigh
}
