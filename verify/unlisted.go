package verify

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file checks the functions that have no entry, which Windows takes for leaves.

// checkLeaf checks the function with no entry that has just been followed. To move RSP or save a register on the
// stack, it needs an entry. To overwrite a register, or to keep it anywhere else, is a fault that no entry would mend.
func (w *worker) checkLeaf(start uint32) {
	overwritten, keptElsewhere, isFunction := w.surveyLeaf()
	if !isFunction {
		return
	}
	first := len(w.findings)
	w.checkNeedOfEntry(start, overwritten.registers|keptElsewhere.registers)
	if overwritten.registers != 0 {
		names := registerNames(overwritten.registers)
		w.report(unsavedRegister.at(start, overwritten.first,
			"the code overwrites %s, and does not give the value back", names).
			fixedBy(saveAdvice(overwritten.registers)))
	}
	if keptElsewhere.registers != 0 {
		names := registerNames(keptElsewhere.registers)
		w.report(undescribedSave.at(start, keptElsewhere.first,
			"the code changes %s, and keeps the value where no record can name it", names).
			fixedBy(saveAdvice(keptElsewhere.registers)))
	}
	w.attribute(start, first, overwritten.registers)
}

// surveyLeaf returns the registers whose values the code loses, those that it keeps
// in another register or off the stack, and whether it is a function at all.
func (w *worker) surveyLeaf() (overwritten, keptElsewhere changes, isFunction bool) {
	var (
		saved, loaded, lost, destroyed uint64
		changedAtReturn                uint64
		onStack, changedAsLeaf         uint64
		ends                           bool // some path leaves or traps, as in a real function
		firstWrite                     [64]uint32
	)
	for n, state := range w.code.All() {
		if w.isNoFunction(n, state) {
			return changes{}, changes{}, false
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
			where := state.Locate(reg).Where
			if where == rule.InMemory {
				onStack |= 1 << reg
			} else if state.Balanced() {
				changedAsLeaf |= 1 << reg
			}
			if where != rule.Lost {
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
	overwritten = changesOf(destroyed|lost&^saved|unrestored, &firstWrite)
	keptElsewhere = changesOf(changedAsLeaf&^onStack&^overwritten.registers, &firstWrite)
	return overwritten, keptElsewhere, ends
}

// changesOf gathers those of some registers that have a first write. The code that changes the rest has an entry.
func changesOf(registers uint64, firstWrite *[64]uint32) changes {
	var c changes
	for reg := range flow.Registers(registers) {
		if firstWrite[reg] == 0 {
			continue
		}
		if c.registers == 0 || firstWrite[reg] < c.first {
			c.first = firstWrite[reg]
		}
		c.registers |= 1 << reg
	}
	return c
}

// changedIn returns the registers that have changed, of those that a function with no entry must preserve.
func (w *worker) changedIn(state *flow.State) uint64 {
	if w.table.BuiltByGo() {
		return state.Changed() & (1 << xdata.RBP)
	}
	return state.Changed()
}

// checkNeedOfEntry reports the first instruction after which the rule of a leaf is untrue, some registers aside.
func (w *worker) checkNeedOfEntry(start uint32, aside uint64) {
	isLeaf := func(s *flow.State) bool { return s.Balanced() && w.changedIn(s)&^aside == 0 }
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
		w.followed.add(n.RVA)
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

// markSharedCode marks the repeats among sorted findings where several functions with no entry lead to one
// instruction, as a thunk and its target do. The finding stays with the function that starts nearest before it.
func markSharedCode(findings []Finding) {
	type fault struct {
		address  uint32
		severity Severity
	}
	leads := map[fault]*Finding{}
	for i := range findings {
		f := &findings[i]
		if f.Rule != missingEntry.Name {
			continue
		}
		key := fault{f.Address, f.Severity}
		switch lead := leads[key]; {
		case lead == nil:
			leads[key] = f
		case f.Function <= f.Address:
			lead.Repeat, leads[key] = true, f
		default:
			f.Repeat = true
		}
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
