package unwind

import (
	"github.com/unwind64/unwind64/internal/rules/infer"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// This file takes the steps for which there is no sure rule. Package infer chooses among the candidates.

// The plans of guesses.
var (
	byScan         = guessedPlan(ByScan)
	byFramePointer = guessedPlan(ByFramePointer, rule.Save{Reg: xdata.RBP, Base: rule.CFA, Offset: -2 * wordSize})
	byContext      = guessedPlan(ByException, contextSaves()...)
)

// guessedPlan returns a plan that knows the places of no other registers than these.
func guessedPlan(method Method, saves ...rule.Save) *plan {
	const allButRSP = ^uint64(1 << xdata.RSP)
	return &plan{Rule: rule.Rule{Saves: saves}, nature: nature{method: method, guess: true, clobbered: allButRSP}}
}

// contextSaves returns where a CONTEXT record has each register, if its RIP is taken for a return address.
func contextSaves() []rule.Save {
	const cfa = infer.ContextRIP + wordSize
	var saves []rule.Save
	for reg := range xdata.R16 {
		if reg != xdata.RSP {
			saves = append(saves, rule.Save{Reg: reg, Base: rule.CFA, Offset: infer.ContextGPR + wordSize*int64(reg) - cfa})
		}
	}
	for reg := xdata.XMM0; reg <= xdata.XMM15; reg++ {
		offset := infer.ContextXMM + rule.SizeOf(reg)*int64(reg-xdata.XMM0)
		saves = append(saves, rule.Save{Reg: reg, Base: rule.CFA, Offset: offset - cfa})
	}
	return saves
}

// guess returns the first step of the best chain of callers. Ruled is where the rules led: nowhere, or to a guess.
func (w *Walker) guess(f *Frame, here *site, ruled *outcome) (outcome, infer.Way) {
	callee, from := w.describe(here, f.IsReturn), infer.Frame{RSP: f.GPR[xdata.RSP], IsReturn: f.IsReturn}
	if f.Known(xdata.RBP) {
		from.RBP = f.GPR[xdata.RBP]
	}
	switch {
	case ruled.verdict == zero:
		// The frame itself holds no caller, and the next that survives need not be its own.
		callee, from = infer.Word{}, infer.Frame{RSP: ruled.cfa}
	case ruled.verdict == overwritten || ruled.verdict == beyondDamage || callee.Kind == infer.Data:
		callee, from.IsReturn = infer.Word{}, false
	case ruled.verdict == proposed:
		from.Proposed = ruled.cfa - wordSize
	}
	if !callee.MayGrow {
		callee.Frame = 0 // that has been tried
	}
	stack := w.inferred(from.RSP)
	step := stack.Next(&callee, from)
	if step.Way == infer.ByFrameLink && ruled.plan.leavesRBP() {
		// RBP is some caller's, so a nearer return address comes first.
		from.RBP = 0
		if nearer := stack.Next(&callee, from); nearer.BorneOut && nearer.Slot < step.Slot {
			step = nearer
		}
	}
	if ruled.verdict == proposed && step.Slot == from.Proposed && step.Way != infer.ByContext && step.FindsCaller() {
		o := *ruled
		o.verdict, o.unsupported = doubtful, !step.BorneOut
		return o, step.Way
	}
	return w.outcomeOf(step), step.Way
}

func (w *Walker) outcomeOf(step infer.Step) outcome {
	o := outcome{plan: byScan, verdict: doubtful, cfa: step.Slot + wordSize, unsupported: !step.BorneOut}
	switch step.Way {
	case infer.NoCaller, infer.AtRoot:
		return outcome{}
	case infer.ByFrameLink:
		o.plan = byFramePointer
	case infer.ByContext:
		o.plan, o.cfa, o.interrupted = byContext, step.Slot+infer.ContextRIP+wordSize, true
	}
	o.sp = o.cfa
	if o.interrupted {
		o.sp, _ = w.memory.word(step.Slot + infer.ContextGPR + wordSize*uint64(xdata.RSP))
	}
	rip, _ := w.memory.word(o.cfa - wordSize)
	o.caller = w.site(rip, !o.interrupted)
	return o
}

// byEstimates chooses among the rules that frame sizes allow at a site. Its result is certain only if there is
// one such rule, and exact steps lead from it to an address that is seen to follow a call, or to the root.
func (w *Walker) byEstimates(p *plan, f *Frame) outcome {
	var best outcome
	bestRank, isOnly := 0, p.rival == nil
	// The likeliest rule comes first, so the first that is borne out is taken.
	for ; p != nil; p = p.rival {
		o := w.try(p, f)
		if isOnly && (o.verdict == zero || o.verdict == unreadable) {
			return o
		}
		if !o.verdict.findsCaller() && o.verdict != proposed {
			continue
		}
		rank, proof, lives := w.inferred(f.GPR[xdata.RSP]).Rank(o.cfa - wordSize)
		borneOut := proof == infer.Confirmed || o.caller.kind == afterCall
		if !isOnly || !borneOut || o.verdict != sound {
			o.verdict = doubtful
		}
		switch {
		case o.verdict == sound, o.interrupted, lives && proof == infer.Confirmed:
			return o
		case lives && (best.plan == nil || rank > bestRank):
			best, bestRank = o, rank
		}
	}
	return best
}
