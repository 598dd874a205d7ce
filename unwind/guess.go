package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// maxScanWords is how far up the stack one scan looks.
const maxScanWords = 1024

// strayCall is the plan just after a call to an address that holds no known code.
var strayCall = func() *plan {
	p := newPlan(rule.Leaf(), ByLeaf)
	p.guess = true
	return p
}()

// guess takes a step where no rule serves, and reports whether it found one to take.
func (w *Walker) guess(f *Frame, here *site, details *Details) bool {
	returnAt, linked := w.byFramePointer(f)
	// Where there can be no code, RBP is the caller's own.
	stray := !f.IsReturn && here.plan == nil && (here.flags == 0 || here.flags&unseen == 0 && !linked)
	if stray && w.apply(strayCall, f, here, details) == NotStopped {
		return true
	}
	method := ByFramePointer
	// Code that has a rule has been examined, and the rule would use RBP if the code did.
	if !linked || here.plan != nil && here.plan.Frame.Base != xdata.RBP {
		if found, ok := w.byScan(f); ok && (!linked || found < returnAt) {
			returnAt, method = found, ByScan
		} else if !linked {
			return false
		}
	}
	if f.Unknown = ^uint64(1 << xdata.RSP); method == ByFramePointer {
		f.GPR[xdata.RBP], _ = w.memory.word(returnAt - 8)
		f.Unknown &^= 1 << xdata.RBP
	}
	f.RIP, _ = w.memory.word(returnAt)
	f.GPR[xdata.RSP], f.Origin = returnAt+8, Origin{method, true, true}
	*here = w.site(f.RIP, true)
	if details != nil {
		details.ReturnAt = returnAt
	}
	return true
}

// byFramePointer returns where the return address lies if RBP points to the caller's RBP, just below it.
func (w *Walker) byFramePointer(f *Frame) (uint64, bool) {
	bp := f.GPR[xdata.RBP]
	if bp < f.GPR[xdata.RSP] || bp%8 != 0 || w.memory.window.Bytes(bp) == nil {
		return 0, false
	}
	callersBP, _ := w.memory.word(bp)
	rip, ok := w.memory.word(bp + 8)
	if !ok || w.memory.window.Bytes(rip) != nil {
		return 0, false
	}
	// Without the code to show a call, only the next link of the chain speaks for this one.
	flags := w.site(rip, true).flags
	chained := callersBP > bp && w.memory.window.Bytes(callersBP) != nil
	return bp + 8, flags&afterCall != 0 || flags&(unseen|unmapped) != 0 && chained
}

// byScan returns where the nearest likely return address lies.
func (w *Walker) byScan(f *Frame) (uint64, bool) {
	at := f.GPR[xdata.RSP]
	for range maxScanWords {
		rip, ok := w.memory.word(at)
		if !ok || at+8 < at {
			break
		}
		if _, _, flags := w.classify(rip); flags == afterCall || flags == unseen && !w.followsNoCall(rip) {
			return at, true
		}
		at += 8
	}
	return 0, false
}

// followsNoCall reports whether the process's own memory shows that no call ends at an address.
func (w *Walker) followsNoCall(address uint64) bool {
	const longestCall = 7
	code := w.memory.memory.Bytes(address - longestCall)
	return len(code) >= longestCall && !x86.EndsInCall(code[:longestCall])
}
