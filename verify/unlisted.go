package verify

import (
	"maps"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file checks the functions that have no entry, which Windows takes for leaves.

// noteTarget remembers where a call or tail call goes, if that is x64 code with no entry.
func (w *worker) noteTarget(rva uint32) {
	if !w.hasEntry(rva) && w.table.Executable(rva) && !w.table.IsARM64(rva) {
		w.unlistedTargets[rva] = struct{}{}
	}
}

func (c *checker) hasEntry(rva uint32) bool {
	_, found := c.table.Search(rva)
	return found
}

// checkUnlisted looks at the functions with no entry that are called or named, and then at those that they call.
func (w *worker) checkUnlisted(others []worker) {
	for i := range others {
		maps.Copy(w.unlistedTargets, others[i].unlistedTargets)
	}
	if w.file != nil {
		w.noteGlobalSymbols()
	}
	done := map[uint32]bool{}
	for len(w.unlistedTargets) > 0 {
		pending := slices.Sorted(maps.Keys(w.unlistedTargets))
		w.unlistedTargets = map[uint32]struct{}{}
		for _, rva := range pending {
			if done[rva] {
				continue
			}
			if left := w.budget.Add(stepsPerFunction); left > 0 {
				done[rva] = true
				w.checkLeaf(rva)
			}
		}
	}
}

// noteGlobalSymbols leaves out local symbols, since assemblers keep those for labels within a function.
func (w *worker) noteGlobalSymbols() {
	symbols, _ := w.file.Symbols() // what could be read serves
	exports, _ := w.file.Exports()
	for _, s := range slices.Concat(symbols, exports) {
		if s.Global {
			w.noteTarget(s.RVA)
		}
	}
}

// checkLeaf reports a function with no entry that moves RSP or changes a nonvolatile register.
func (w *worker) checkLeaf(start uint32) {
	err := w.code.Follow(w.table, start)
	w.budget.Add(-int64(w.code.Steps))
	if err != nil {
		return
	}
	var (
		finding  *Finding
		severity = Warning
		ends     bool   // some path leaves or traps, as in a real function
		lastLeaf uint32 // the latest instruction at which the rule of a leaf held
	)
	leaf := rule.Leaf()
	for n, state := range w.code.All() {
		if w.isNoFunction(n, state) {
			return
		}
		if w.hasEntry(n.RVA) {
			continue
		}
		if n.Op == x86.Call {
			w.noteTarget(n.Target())
		}
		ends = ends || n.Exit != flow.Stays || n.Op == x86.Trap
		changed := state.Changed()
		if w.table.BuiltByGo() {
			changed &= 1 << xdata.RBP
		}
		if state.Balanced() && changed == 0 {
			lastLeaf = n.RVA
			continue
		}
		if changed != 0 || !fitsStackProbe(n) {
			severity = Error
		}
		if finding == nil {
			first := missingEntry.at(start, lastLeaf,
				"with no entry, Windows applies %s; after this instruction the code has %s", &leaf, ruleText(state))
			finding = &first
		}
	}
	if finding != nil && ends {
		w.report(finding.as(severity))
	}
}

// isNoFunction reports whether an instruction shows that the code was not followed from a function's start.
// A symbol may name data, which does not decode, or the middle of a function, which pops what it never pushed.
func (w *worker) isNoFunction(n *flow.Node, state *flow.State) bool {
	returnsUnbalanced := n.Exit == flow.Returns && !state.Balanced() && !w.code.LostTrack(state)
	return n.Exit == flow.Undecodable || returnsUnbalanced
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
