package verify

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file checks the functions that have no entry, which Windows takes for leaves.

// checkLeaf checks the function with no entry that has just been followed. To move RSP or save a register, it
// needs an entry. To overwrite a register that it has not saved is a fault that no entry would mend.
func (w *worker) checkLeaf(start uint32) {
	overwritten, isFunction := w.surveyLeaf()
	if !isFunction {
		return
	}
	first := len(w.findings)
	w.checkNeedOfEntry(start, overwritten.registers)
	if overwritten.registers != 0 {
		names := registerNames(overwritten.registers)
		w.report(unsavedRegister.at(start, overwritten.first,
			"the code overwrites %s, and does not give the value back", names).
			fixedBy(saveAdvice(overwritten.registers)))
	}
	w.attribute(start, first, overwritten.registers)
}

// surveyLeaf returns the registers whose values the code loses, and whether it is a function at all.
func (w *worker) surveyLeaf() (overwritten changes, isFunction bool) {
	var (
		saved, loaded, lost, destroyed uint64
		changedAtReturn                uint64
		ends                           bool // some path leaves or traps, as in a real function
		firstWrite                     [64]uint32
	)
	for n, state := range w.code.All() {
		if w.isNoFunction(n, state) {
			return changes{}, false
		}
		if w.hasEntry(n.RVA) {
			continue
		}
		w.noteReferences(n)
		ends = ends || n.Exit != flow.Stays || n.Op == x86.Trap
		saved, loaded = saved|savedBy(n, state), loaded|loadedBy(n)
		if n.Exit == flow.Returns {
			changedAtReturn |= w.changedIn(state)
		}
		for reg := range flow.Registers(written(n) & flow.Nonvolatile) {
			if firstWrite[reg] == 0 || n.RVA < firstWrite[reg] {
				firstWrite[reg] = n.RVA
			}
		}
		for reg := range flow.Registers(w.changedIn(state) &^ destroyed) {
			if state.Locate(reg).Where != rule.Lost {
				continue
			}
			lost |= 1 << reg
			if state.Destroyed(reg) {
				destroyed |= 1 << reg
			}
		}
	}
	// A register that was stored, or is loaded, may only have been lost sight of.
	unrestored := changedAtReturn &^ (saved & loaded)
	for reg := range flow.Registers(destroyed | lost&^saved | unrestored) {
		if firstWrite[reg] == 0 {
			continue // the code that changes it has an entry
		}
		if overwritten.registers == 0 || firstWrite[reg] < overwritten.first {
			overwritten.first = firstWrite[reg]
		}
		overwritten.registers |= 1 << reg
	}
	return overwritten, ends
}

// changedIn returns the registers that have changed, of those that a function with no entry must preserve.
func (w *worker) changedIn(state *flow.State) uint64 {
	if w.table.BuiltByGo() {
		return state.Changed() & (1 << xdata.RBP)
	}
	return state.Changed()
}

// checkNeedOfEntry reports the first instruction after which the rule of a leaf is untrue, overwritten registers aside.
func (w *worker) checkNeedOfEntry(start uint32, overwritten uint64) {
	isLeaf := func(s *flow.State) bool { return s.Balanced() && w.changedIn(s)&^overwritten == 0 }
	var (
		finding  *Finding
		cramped  bool
		needed   bool
		exact    bool // the finding is at the very change, and not where a loop brings it
		severity = Warning
		leaf     = rule.Leaf()
	)
	for n, state := range w.code.All() {
		if w.hasEntry(n.RVA) {
			continue
		}
		w.followed[n.RVA] = true
		if n.IsCall() && !cramped && !w.table.BuiltByGo() {
			cramped = w.checkHomeSpace(start, n, state)
		}
		if !isLeaf(state) {
			needed = true
			if w.changedIn(state) != 0 || !fitsStackProbe(n) {
				severity = Error
			}
		}
		if exact {
			continue
		}
		if after := w.code.StateAfter(n, state); !isLeaf(after) && (finding == nil || isLeaf(state)) {
			exact = isLeaf(state)
			first := missingEntry.at(start, n.RVA,
				"with no entry, Windows applies %s; after this instruction the code has %s", &leaf, ruleText(after)).
				fixedBy(entryAdvice(n, state, after))
			finding = &first
		}
	}
	if needed && finding != nil {
		w.report(finding.as(severity))
	}
}

// fitsStackProbe reports whether an instruction may be part of a stack probe like libgcc's ___chkstk_ms:
//
//	push rcx; push rax; ...; pop rax; pop rcx; ret
//
// That has no entry, but calls nothing and keeps only volatile registers on the stack, so only a sampler can meet it.
func fitsStackProbe(n *flow.Node) bool {
	popsNonvolatile := n.Op == x86.Pop && n.Dst.Nonvolatile()
	return !n.IsCall() && n.Dst != xdata.RSP && !popsNonvolatile
}

func ruleText(state *flow.State) string {
	var r rule.Rule
	if !state.Rule(&r) {
		return "no fixed frame"
	}
	return r.String()
}
