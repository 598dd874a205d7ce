package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// maxScanWords is how far up the stack one scan looks.
const maxScanWords = 1024

// justCalled guesses that nothing has run since a call, as after `call rax` with a bad pointer.
var justCalled = func() *plan {
	p := newPlan(rule.Leaf(), ByLeaf)
	p.guess = true
	return p
}()

// A candidate is a word of the stack that may be the return address.
type candidate struct {
	at     uint64
	method Method
}

// guess takes a step where no rule serves, and reports whether it found one to take.
func (w *Walker) guess(f *Frame, here *site, details *Details) bool {
	link, linked := w.byFramePointer(f)
	if mayBeJustCalled(f, here, linked) && w.apply(justCalled, f, here, details) == NotStopped {
		return true
	}
	best, found := link, linked
	// Code that has a rule has been examined, and the rule would use RBP if the code did.
	// So there, RBP is some caller's, and a nearer return address comes first.
	rbpIsOwn := here.plan == nil || here.plan.Frame.Base == xdata.RBP
	if !linked || !rbpIsOwn {
		nearest, ok := w.byScan(f)
		if ok && (!linked || nearest.at < link.at) {
			best, found = nearest, true
		}
	}
	if found {
		w.take(best, f, here, details)
	}
	return found
}

// mayBeJustCalled reports whether a thread seems to have stopped at the target of a bad call.
func mayBeJustCalled(f *Frame, here *site, linked bool) bool {
	switch {
	case f.IsReturn || here.plan != nil:
		// This is code that has run.
		return false
	case here.kind == notCode:
		// Nothing can have run here, so even a sound RBP is the caller's own.
		return true
	case here.kind == unseenCode:
		// It may be anywhere in a function of the missing image.
		return false
	}
	// Generated code, such as V8's, links its frames through RBP.
	return !linked
}

// take steps to a guessed return address. Where the registers were saved is not known.
func (w *Walker) take(c candidate, f *Frame, here *site, details *Details) {
	f.Unknown = ^uint64(1 << xdata.RSP)
	if c.method == ByFramePointer {
		f.GPR[xdata.RBP], _ = w.memory.word(c.at - wordSize)
		f.Unknown &^= 1 << xdata.RBP
	}
	f.RIP, _ = w.memory.word(c.at)
	f.GPR[xdata.RSP] = c.at + wordSize
	f.Origin = Origin{Method: c.method, Guess: true, IsReturn: true}
	*here = w.site(f.RIP, true)
	if details != nil {
		details.ReturnAt = c.at
	}
}

// byFramePointer finds the return address of a function that begins as JITs and Go begin theirs:
//
//	push rbp
//	mov  rbp, rsp    ; [rbp] is the caller's RBP, and [rbp+8] the return address
func (w *Walker) byFramePointer(f *Frame) (candidate, bool) {
	bp := f.GPR[xdata.RBP]
	if bp < f.GPR[xdata.RSP] || bp%wordSize != 0 || !w.memory.onStack(bp) {
		return candidate{}, false
	}
	link := candidate{at: bp + wordSize, method: ByFramePointer}
	rip, ok := w.memory.word(link.at)
	if !ok || w.memory.pointsIntoStack(rip) {
		return candidate{}, false
	}
	switch w.site(rip, true).kind {
	case afterCall:
		return link, true
	case unseenCode, unmapped:
		// Without the code to show a call, only the next link of the chain speaks for this one.
		callersBP, _ := w.memory.word(bp)
		return link, callersBP > bp && w.memory.onStack(callersBP)
	}
	return candidate{}, false
}

// byScan finds the nearest word that is likely to be a return address.
func (w *Walker) byScan(f *Frame) (candidate, bool) {
	at := f.GPR[xdata.RSP]
	for range maxScanWords {
		word, ok := w.memory.word(at)
		next := at + wordSize
		if wraps := next < at; !ok || wraps {
			break
		}
		if w.looksLikeReturn(word) {
			return candidate{at: at, method: ByScan}, true
		}
		at = next
	}
	return candidate{}, false
}

// looksLikeReturn judges a word of a scan. Most are data, so it keeps them out of the cache of sites.
func (w *Walker) looksLikeReturn(address uint64) bool {
	_, _, kind := w.classify(address)
	if kind != unseenCode {
		return kind == afterCall
	}
	// The process's own memory may hold the code that the image would. A piece
	// of it can begin in the middle of a call, so fewer bytes tell nothing.
	follows, known := x86.FollowsCall(w.memory.source.Bytes, address, x86.LongestCall)
	return follows || !known
}
