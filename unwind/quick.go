package unwind

import "github.com/unwind64/unwind64/xdata"

// The common step leads from a frame with a simple, certain plan, by a register that
// is known, to an address that the walker has seen before and that follows a call.
// Each function here gives what step would, or leaves the step to it.
//
// A site predicts its caller to be the one it had last. Checking a prediction, unlike
// a lookup, lets the processor go on to the next frames while the read of the return
// address is still on its way.

// stepQuickly takes the common step with all registers, or changes nothing and returns false.
// RSP must be known.
func (w *Walker) stepQuickly(f *Frame, here *site) bool {
	if here.quickFrom == notQuick {
		return false
	}
	p, sp := here.plan, f.GPR[xdata.RSP]
	cfa := sp + uint64(here.cfaOffset)
	if here.quickFrom == fromRBP {
		if !f.Known(xdata.RBP) {
			return false
		}
		cfa = f.GPR[xdata.RBP] + uint64(here.cfaOffset)
	}
	span := w.memory.window.Bytes(cfa - uint64(p.below))
	if uint64(len(span)) < uint64(p.span) || cfa <= sp {
		return false
	}
	address := le.Uint64(span[p.below-wordSize:])
	caller := w.returns.at(here.caller)
	if caller.address != address {
		slot := w.returns.slotOf(address)
		caller = w.returns.at(slot)
		if f.IsReturn {
			w.returns.find(here.address).caller = slot // here is only a copy
		}
	}
	if caller.kind != afterCall {
		return false
	}
	for _, l := range p.loads {
		if l.reg < xdata.XMM0 {
			f.GPR[l.reg] = le.Uint64(span[l.at:])
		} else {
			// XMM0 is a multiple of 16, and the remainder needs no bounds check.
			f.XMM[l.reg%16] = [2]uint64{le.Uint64(span[l.at:]), le.Uint64(span[l.at+wordSize:])}
		}
	}
	f.RIP, f.GPR[xdata.RSP] = caller.address, cfa
	f.Unknown = (f.Unknown | p.lost) &^ p.restored
	f.Origin = Origin{Method: here.method, Guess: f.Guess, IsReturn: true}
	*here = *caller
	return true
}

// appendQuickly takes up to limit common steps from the walker's frame, for RIP, RSP and RBP
// alone, and appends each caller to dst, which ends with that frame. It reports whether it met
// the end of the stack.
func (w *Walker) appendQuickly(dst []Address, here *site, limit int) (_ []Address, ended bool) {
	f, stack, stackAt := &w.frame, w.memory.window.Data, w.memory.window.Address
	if !f.Known(xdata.RSP) || len(stack) < wordSize {
		return dst, false
	}
	lastWord := uint64(len(stack) - wordSize)
	sp, bp := f.GPR[xdata.RSP], f.GPR[xdata.RBP]
	s, origin := here, f.Origin
	for ; limit > 0 && s.quickFrom != notQuick; limit-- {
		cfa := sp
		if s.quickFrom == fromRBP {
			if !f.Known(xdata.RBP) {
				break
			}
			cfa = bp
		}
		cfa += uint64(s.cfaOffset)
		// An address below the stack wraps around to an offset beyond it.
		returnAt := cfa - wordSize - stackAt
		rbpAt := cfa + uint64(s.rbpOffset) - stackAt
		if returnAt > lastWord || (s.rbpOffset != 0 && rbpAt > lastWord) || cfa <= sp {
			break
		}
		address := le.Uint64(stack[returnAt:])
		caller := w.returns.at(s.caller)
		if caller.address != address {
			s.caller = w.returns.slotOf(address)
			caller = w.returns.at(s.caller)
		}
		if caller.kind != afterCall {
			// Anywhere else, it takes step to tell a root from an overwritten return address.
			ended = address == 0 && s.isRoot
			break
		}
		if s.rbpOffset != 0 {
			bp = le.Uint64(stack[rbpAt:])
			f.Unknown &^= 1 << xdata.RBP
		}
		origin = Origin{Method: s.method, Guess: origin.Guess, IsReturn: true}
		dst = append(dst, Address{RIP: address, Origin: origin})
		s, sp = caller, cfa
	}
	*here = *s
	f.Origin, f.RIP = origin, dst[len(dst)-1].RIP
	f.GPR[xdata.RSP], f.GPR[xdata.RBP] = sp, bp
	return dst, ended
}
