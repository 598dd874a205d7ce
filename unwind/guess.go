package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// maxScanWords is how far up the stack one scan looks.
const maxScanWords = 1024

// A candidate is a word of the stack that may be the return address.
type candidate struct {
	at   uint64
	kind addressKind
}

// The plans of guesses. Where the registers were saved is not known.
var byScan, byFramePointer = guessedPlan(ByScan), guessedPlan(ByFramePointer)

func guessedPlan(method Method) *plan {
	p := &plan{method: method, guess: true, clobbered: ^uint64(1 << xdata.RSP)}
	if method == ByFramePointer {
		p.Set(rule.Save{Reg: xdata.RBP, Base: rule.CFA, Offset: -2 * wordSize})
	}
	return p
}

// guess finds a step where no rule serves. Failed is where the rules led.
func (w *Walker) guess(f *Frame, here *site, failed *outcome) (outcome, bool) {
	from := f.GPR[xdata.RSP]
	if failed.verdict == zero {
		from = w.pastZeros(failed.sp) // neither the frame itself nor what was wiped holds a caller
	}
	link, linked := w.linkOf(f, from)
	// Generated code, such as V8's, links its frames through RBP. If this has not, it may be a leaf.
	if here.plan == nil && here.kind == unmapped && !f.IsReturn && !f.FetchFault && !linked {
		if o := w.try(justCalled, f); o.verdict.findsCaller() {
			return o, true
		}
	}
	// Code that has a rule has been examined, and the rule would use RBP if the code did.
	// So there, RBP is some caller's, and a nearer return address comes first.
	rbpIsOwn := failed.plan == nil || failed.plan.Frame.Base == xdata.RBP
	if !linked || !rbpIsOwn {
		if nearest, ok := w.scan(from); ok && (!linked || nearest.at < link.at) {
			return w.outcomeOf(nearest, byScan), true
		}
	}
	return w.outcomeOf(link, byFramePointer), linked
}

func (w *Walker) outcomeOf(c candidate, p *plan) outcome {
	rip, _ := w.memory.word(c.at)
	return outcome{plan: p, verdict: doubtful, cfa: c.at + wordSize, sp: c.at + wordSize, caller: w.site(rip, true)}
}

// linkOf finds the return address of a function that begins as JITs and Go begin theirs:
//
//	push rbp
//	mov  rbp, rsp    ; [rbp] is the caller's RBP, and [rbp+8] the return address
func (w *Walker) linkOf(f *Frame, lowest uint64) (candidate, bool) {
	bp := f.GPR[xdata.RBP]
	if bp < lowest || bp%wordSize != 0 || !w.memory.onStack(bp) {
		return candidate{}, false
	}
	link := candidate{at: bp + wordSize}
	rip, ok := w.memory.word(link.at)
	if !ok || w.memory.pointsIntoStack(rip) {
		return candidate{}, false
	}
	switch w.site(rip, true).kind {
	case afterCall:
		return link, true
	case unseenCode, foreignCode, unmapped:
		// Without the code to show a call, only the next link of the chain speaks for this one.
		callersBP, _ := w.memory.word(bp)
		return link, callersBP > bp && w.memory.onStack(callersBP)
	}
	return candidate{}, false
}

// scan finds the nearest word from an address on that is likely to be a return address.
func (w *Walker) scan(at uint64) (candidate, bool) {
	for range maxScanWords {
		word, ok := w.memory.word(at)
		next := at + wordSize
		if wraps := next < at; !ok || wraps {
			break
		}
		// Most words are data, so they are kept out of the cache of sites.
		if s := w.classified(word); s.kind == afterCall || (s.kind.isUnseen() && w.kindByMemory(&s) != otherCode) {
			return candidate{at: at, kind: s.kind}, true
		}
		at = next
	}
	return candidate{}, false
}
