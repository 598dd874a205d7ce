package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file judges where a plan leads. Certainty is earned by the result: a caller is
// certain when a sound rule leads to an address that follows a call, or a machine frame gives it.

// An outcome is where a plan leads from one frame. Finding it changes nothing.
type outcome struct {
	plan        *plan
	verdict     verdict
	cfa, sp     uint64 // these differ under a machine frame
	caller      site
	interrupted bool // the caller's address is no return address
	damaged     bool // the stack has been overwritten
	unsupported bool
}

type verdict uint8

const (
	refuted      verdict = iota // the plan is wrong here, or there is none
	sound                       // the caller is certain, if its callee is
	doubtful                    // the caller is shown, as a guess
	proposed                    // the rule is a guess, and its caller counts only if it starts the best chain
	zero                        // the return address is zero: this is the thread's root, or it has been overwritten
	overwritten                 // a return led here, to an address that is no code
	beyondDamage                // the frame is itself an overwritten return address
	unreadable                  // the frame lies in memory that is not at hand
	backwards                   // the caller would lie below its callee
)

func (v verdict) findsCaller() bool { return v == sound || v == doubtful }

// stop returns why a walk ends that finds no caller after this verdict.
func (v verdict) stop() Stop {
	switch v {
	case zero, overwritten, beyondDamage:
		return StopCorrupt
	case unreadable:
		return StopMemory
	case backwards:
		return StopNoProgress
	}
	return StopNoCaller
}

// settles reports whether an outcome without a caller leaves no reason to guess one. A frame register
// may be corrupt and a checked plan wrong, but past the end of the stack there is nothing to find.
func (o *outcome) settles() bool {
	return o.verdict == unreadable && o.plan.Frame.Base == xdata.RSP && !o.plan.checked
}

// trust is how far one use of a plan can be relied on, before its result is seen.
type trust struct {
	guess   bool // the plan is a guess, or counts from a register that is unknown
	checked bool // the result counts only if it looks like a return address
}

func (w *Walker) trustIn(p *plan, f *Frame) trust {
	guess := p.guess || !f.Known(p.Frame.Base) || (p.Popped && !f.Known(p.ReturnIn))
	return trust{guess: guess, checked: p.checked || (guess && !w.options.Strict)}
}

// try finds where a plan leads.
func (w *Walker) try(p *plan, f *Frame) outcome {
	o := outcome{plan: p, interrupted: p.Machine || p.withoutCall}
	rip, readable := w.readFrame(&o, f)
	descends := !p.Machine && o.sp <= f.GPR[xdata.RSP]
	switch t := w.trustIn(p, f); {
	case descends && !w.mayDescend(&o, f):
		o.verdict = backwards
	case !readable:
		o.verdict = unreadable
	case o.interrupted:
		// That may be any address, zero too, so there is little to check.
		o.caller = w.site(rip, false)
		o.verdict = t.atBest()
		if rip == 0 && o.sp == 0 { // an empty machine frame ends a stack as a zero return address does
			o.verdict = zero
		}
	case rip == 0:
		o.verdict = t.onZero(f)
	default:
		o.caller = w.site(rip, true)
		w.judge(&o, t)
		if descends && !p.Popped {
			w.judgeSwitch(&o, f)
		}
	}
	return o
}

// readFrame finds the frame address and the caller's RSP, and returns the caller's RIP.
func (w *Walker) readFrame(o *outcome, f *Frame) (rip uint64, readable bool) {
	p := o.plan
	cfa, hasCFA := w.frameAddress(p.Frame, f)
	o.cfa, o.sp = cfa, cfa
	if p.Popped {
		return f.GPR[p.ReturnIn], hasCFA
	}
	rip, hasRIP := w.memory.word(cfa - wordSize)
	if !p.Machine {
		return rip, hasCFA && hasRIP
	}
	sp, hasRSP := w.memory.word(cfa + rule.MachineRSP)
	o.sp = sp
	return rip, hasCFA && hasRIP && hasRSP
}

// mayDescend reports whether a caller's RSP may be no higher than its callee's.
func (w *Walker) mayDescend(o *outcome, f *Frame) bool {
	const pageSize = 4096
	if o.plan.Popped {
		return o.sp == f.GPR[xdata.RSP] && !f.IsReturn
	}
	// A coroutine's trampoline keeps its frame register on the old stack: "mov rbp, rsp; mov rsp, rcx; call rdx".
	// Just below RSP lies no other stack, only what is left of calls that have returned.
	byFrameRegister := o.plan.Frame.Base != xdata.RSP || o.plan.Frame.Indirect
	return byFrameRegister && f.GPR[xdata.RSP]-o.sp > pageSize
}

// judgeSwitch lowers the verdict on a caller that lies below its callee, unless it is plainly on another stack.
func (w *Walker) judgeSwitch(o *outcome, f *Frame) {
	switch {
	case o.verdict != sound:
		o.verdict = backwards
	case uint64(len(w.memory.source.Bytes(o.sp))) > f.GPR[xdata.RSP]-o.sp:
		o.verdict = doubtful
	}
}

func (t trust) atBest() verdict {
	if t.guess {
		return doubtful
	}
	return sound
}

// onZero gives the verdict on a return address of zero.
func (t trust) onZero(f *Frame) verdict {
	switch {
	case !t.checked:
		// The table is believed, as Windows believes it.
		return zero
	case t.guess:
		// Stacks are full of zeros, so a guess that meets one shows nothing.
		return refuted
	case f.IsReturn:
		return zero
	}
	// A thread's first function has called another, so it is not the one that was stopped.
	return refuted
}

// judge gives the verdict on the return address that a plan has found.
func (w *Walker) judge(o *outcome, t trust) {
	switch kind := w.kindByMemory(&o.caller); {
	case t.guess && !w.options.Strict && (kind == afterCall || kind.isUnseen()):
		o.verdict = proposed
	case o.plan.weak && (kind != afterCall || o.cfa%(2*wordSize) != 0):
		// A thunk has the RSP that its call left.
		o.verdict = proposed
	case kind == afterCall:
		o.verdict = t.atBest()
	case kind.isUnseen():
		// The caller's code is not at hand, so nothing speaks against it.
		o.verdict = t.atBest()
	case !t.guess && o.plan.rival == nil && w.mayHaveRun(kind, o.plan):
		// A JIT's code may have called, or a dispatcher may have left the address of a faulting
		// instruction. Or else some pointer has been written over the return address.
		o.verdict = doubtful
	case t.checked:
		// The plan had to lead to a return address, and did not.
		o.verdict = refuted
	default:
		// The table is believed, so this is what the function would return to.
		o.verdict, o.damaged = doubtful, kind == notCode
	}
}

// mayHaveRun reports whether an address that is not known to follow a call is worth showing as a caller.
func (w *Walker) mayHaveRun(kind addressKind, p *plan) bool {
	return kind == unmapped || (kind == otherCode && p.method != ByLeaf)
}

// kindByMemory adds what the process's own memory shows of an address whose image is not at hand.
func (w *Walker) kindByMemory(s *site) addressKind {
	if !s.kind.dependsOnMemory() {
		return s.kind
	}
	if s.kind == unmapped && w.memory.pointsIntoStack(s.address) {
		return notCode
	}
	if w.memory.layout != nil {
		if executable, known := w.memory.layout.Executable(s.address); known && !executable {
			return notCode
		}
	}
	// A piece of memory can begin in the middle of a call, so fewer bytes tell nothing.
	switch follows, known := x86.FollowsCall(w.memory.source.Bytes, s.address, x86.LongestCall); {
	case !known:
		return s.kind
	case follows:
		return afterCall
	}
	return otherCode
}

// weigh chooses between the outcomes of a plan and of its rival.
func weigh(contest resolve.Contest, own, rival outcome) outcome {
	if contest == resolve.Refuted {
		// The code overrode the table. If it leads nowhere, the table may be right after all.
		if own.verdict.findsCaller() || own.verdict == zero || own.verdict == proposed ||
			(rival.verdict != proposed && !rival.verdict.findsCaller()) {
			return own
		}
		return rival
	}
	switch {
	case contest == resolve.RivalGuessed && rival.verdict == sound:
		rival.verdict = doubtful
		return rival
	case own.verdict == sound && rival.verdict == sound && own.sp != rival.sp:
		// The stack bears out both, so one of them has met a stale return address.
		if contest == resolve.RivalLikelier {
			own = rival
		}
		own.verdict = doubtful
		return own
	case own.verdict == sound:
		return own
	case rival.verdict == sound, rival.plan.method == ByTable:
		// If it bears out neither, the table stands.
		return rival
	}
	return own
}
