package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is for a thread that has gone to an address where nothing can run.

// justCalled guesses that nothing has run since a call. wildCall knows it.
var justCalled, wildCall = leafPlan(true), leafPlan(false)

func leafPlan(guess bool) *plan {
	p := newPlan(rule.Leaf(), ByLeaf)
	p.guess = guess
	return p
}

// neverRan reports whether a frame was stopped at an instruction that could not be fetched.
func (w *Walker) neverRan(f *Frame, here *site) bool {
	// An overwritten return address is shown as a frame too, and nothing was stopped there.
	stoppedInData := here.kind == notCode && !f.IsReturn && f.Known(xdata.RSP)
	return !w.options.Strict && (f.FetchFault || stoppedInData)
}

// afterWildTransfer finds the caller of a frame that never ran. If a call led there, the word at RSP
// is its return address, and every register is the caller's own, whatever RBP may seem to link.
func (w *Walker) afterWildTransfer(f *Frame) outcome {
	sp := f.GPR[xdata.RSP]
	o := outcome{plan: wildCall, cfa: sp + wordSize, sp: sp + wordSize}
	rip, readable := w.memory.word(sp)
	o.caller = w.site(rip, true)
	kind := w.kindByMemory(&o.caller)
	switch {
	case !readable:
		o.verdict = unreadable
	case w.cameByReturn(f, kind):
		o.verdict, o.sp = overwritten, sp
	case kind == afterCall && w.couldCall(rip, f.RIP):
		o.verdict = w.trustIn(wildCall, f).atBest()
	case kind == afterCall || kind.isUnseen() || kind == unmapped:
		// The code is not at hand, or it called a function that ends in "jmp rax", as an import thunk does.
		o.verdict = doubtful
	}
	return o
}

// cameByReturn reports whether a frame that never ran was reached by "ret". That leaves
// RSP a multiple of 16, as a call never does, and the address that it took just below.
func (w *Walker) cameByReturn(f *Frame, atRSP addressKind) bool {
	sp := f.GPR[xdata.RSP]
	if sp%(2*wordSize) != 0 {
		return false
	}
	popped, readable := w.memory.word(sp - wordSize)
	if readable && f.RIP != 0 {
		return popped == f.RIP
	}
	return atRSP == notCode
}

// enteredMidway reports whether a call through a bad pointer seems to have led past a function's prolog, so that
// the table's frame was never built. RSP is then as a call leaves it, and the table's caller is out of alignment.
func (w *Walker) enteredMidway(f *Frame, o *outcome) bool {
	const alignment = 2 * wordSize
	sp := f.GPR[xdata.RSP]
	if w.options.Strict || f.IsReturn || o.plan == nil || o.plan.method != ByTable || o.verdict == sound {
		return false
	}
	if o.interrupted || o.plan.Frame.Base != xdata.RSP || sp%alignment != wordSize || o.sp%alignment == 0 {
		return false
	}
	rip, _ := w.memory.word(sp)
	caller := w.classified(rip)
	return w.kindByMemory(&caller) == afterCall && w.couldCall(rip, f.RIP)
}

// couldCall reports whether the call before a return address may have gone to a target.
func (w *Walker) couldCall(returnAddress, target uint64) bool {
	for call := range x86.CallsEnding(w.codeBefore(returnAddress)) {
		if call.Op == x86.CallVia || returnAddress+uint64(call.Imm) == target {
			return true
		}
	}
	return false
}

// codeBefore returns the bytes that a call could take before an address, from its image or else from memory.
func (w *Walker) codeBefore(address uint64) []byte {
	if module, rva, _ := w.classify(address); module != nil && module.image != nil {
		if code := x86.Before(module.image.Sorted.Bytes, rva); code != nil {
			return code
		}
	}
	return x86.Before(w.memory.source.Bytes, address)
}

// faultedFetching reports whether f is an exception dispatcher's frame, for an execute violation at an address.
func (w *Walker) faultedFetching(f *Frame, address uint64) bool {
	// The dispatcher starts with a CONTEXT and its extension at RSP, and the EXCEPTION_RECORD after them.
	const recordAt, addressField, targetField, accessViolation = 0x4f0, 0x10, 0x28, 0xc0000005
	record := f.GPR[xdata.RSP] + recordAt
	code, _ := w.memory.word(record)
	at, _ := w.memory.word(record + addressField)
	target, _ := w.memory.word(record + targetField)
	return uint32(code) == accessViolation && at == address && target == address
}
