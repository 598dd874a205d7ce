package unwind

import (
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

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
		here.caller = w.returns.numberOf(address)
		caller = w.returns.at(here.caller)
		w.keepPrediction(here, f.IsReturn)
	}
	if caller.kind != afterCall {
		return false
	}
	w.memory.noteRead(uint64(len(span)) - uint64(p.below))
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

// keepPrediction passes the prediction in a copy of a site on to the site.
func (w *Walker) keepPrediction(copied *site, isReturn bool) {
	if kept := w.cacheOf(isReturn).find(copied.address); kept != nil {
		kept.caller = copied.caller
	}
}

// appendQuickly takes up to limit common steps from the walker's frame, for RIP, RSP and RBP
// alone, and appends each caller to dst, which ends with that frame. It reports whether it met
// the end of the stack.
func (w *Walker) appendQuickly(dst []Address, here *site, limit int) (_ []Address, ended bool) {
	f := &w.frame
	if !f.Known(xdata.RSP) || len(w.memory.window.Data) < wordSize {
		return dst, false
	}
	s, first := here, len(dst)
	for limit > 0 {
		dst = slices.Grow(dst, 1)
		room := dst[len(dst):cap(dst)]
		run := w.followPredictions(room[:min(len(room), limit)], s)
		dst, limit, s = dst[:len(dst)+run.steps], limit-run.steps, run.last
		if run.end == outOfRoom {
			continue
		}
		if run.end == uncommonStep {
			break
		}
		number := w.returns.numberOf(run.found)
		if w.returns.at(number).kind != afterCall {
			// Anywhere else, it takes step to tell a root from an overwritten return address.
			ended = run.found == 0 && s.isRoot
			break
		}
		s.caller = number
		if s == here {
			w.keepPrediction(here, f.IsReturn)
		}
	}
	for i := first; f.Guess && i < len(dst); i++ {
		dst[i].Guess = true
	}
	*here, f.RIP = *s, dst[len(dst)-1].RIP
	if len(dst) > first {
		f.Origin = Origin{Method: dst[len(dst)-1].Method, Guess: f.Guess, IsReturn: true}
	}
	return dst, ended
}

// A run is the steps that followPredictions has taken.
type run struct {
	steps int
	last  *site
	end   runEnd
	found uint64 // the return address, after a wrongPrediction
}

type runEnd uint8

const (
	outOfRoom runEnd = iota
	uncommonStep
	wrongPrediction
)

// followPredictions fills out with callers, and moves the frame's RSP and RBP along. It calls nothing, and so keeps
// its state in registers: the shorter the loop, the more frames the processor reads at once.
func (w *Walker) followPredictions(out []Address, s *site) run {
	f, stack, stackAt := &w.frame, w.memory.window.Data, w.memory.window.Address
	lastWord := uint64(len(stack) - wordSize)
	for i := range out {
		cfa := f.GPR[xdata.RSP]
		if s.quickFrom != fromRSP {
			if s.quickFrom != fromRBP || !f.Known(xdata.RBP) {
				return run{i, s, uncommonStep, 0}
			}
			cfa = f.GPR[xdata.RBP]
		}
		cfa += uint64(s.cfaOffset)
		// An address below the stack wraps around to an offset beyond it.
		returnAt := cfa - wordSize - stackAt
		if returnAt > lastWord || cfa <= f.GPR[xdata.RSP] {
			return run{i, s, uncommonStep, 0}
		}
		address := le.Uint64(stack[returnAt : returnAt+wordSize])
		caller := w.returns.at(s.caller)
		if caller.address != address || caller.kind != afterCall {
			return run{i, s, wrongPrediction, address}
		}
		if s.rbpOffset != 0 {
			rbpAt := returnAt + uint64(s.rbpOffset)
			if rbpAt > lastWord {
				return run{i, s, uncommonStep, 0}
			}
			f.GPR[xdata.RBP] = le.Uint64(stack[rbpAt : rbpAt+wordSize])
			f.Unknown &^= 1 << xdata.RBP
		}
		w.memory.noteRead(lastWord - returnAt)
		out[i] = Address{RIP: address, Origin: Origin{IsReturn: true}}
		out[i].Method, f.GPR[xdata.RSP], s = s.method, cfa, caller
	}
	return run{len(out), s, outOfRoom, 0}
}
