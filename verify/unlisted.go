package verify

import (
	"maps"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// noteTarget remembers where a call or tail call goes, if that is code with no entry.
func (w *worker) noteTarget(rva uint32) {
	if _, listed := w.table.Search(rva); !listed && !w.called[rva] && w.table.Executable(rva) && !w.table.IsARM64(rva) {
		if w.called == nil {
			w.called = map[uint32]bool{}
		}
		w.called[rva] = true
	}
}

// checkUnlisted looks at the functions with no entry that are called or named.
func (w *worker) checkUnlisted(workers []worker) {
	const stepsPerFunction = 256
	for i := range workers[1:] {
		for rva := range workers[1+i].called {
			w.noteTarget(rva)
		}
	}
	if w.file != nil {
		symbols, _ := w.file.Symbols() // what could be read serves
		exports, _ := w.file.Exports()
		for _, s := range slices.Concat(symbols, exports) {
			if s.Global {
				w.noteTarget(s.RVA)
			}
		}
	}
	for done := map[uint32]bool{}; len(w.called) > 0; {
		pending := slices.Sorted(maps.Keys(w.called))
		w.called = nil
		for _, rva := range pending {
			if !done[rva] && w.budget.Add(stepsPerFunction) > 0 {
				done[rva] = true
				w.checkLeaf(rva)
			}
		}
	}
}

// checkLeaf reports a function that is no leaf.
func (w *worker) checkLeaf(start uint32) {
	err := w.code.Follow(w.table, start)
	if w.budget.Add(-int64(w.code.Steps)); err != nil {
		return
	}
	var (
		finding *Finding
		harmful bool
		ends    bool
		before  uint32
	)
	leaf := rule.Leaf()
	for n, state := range w.code.All() {
		if n.Exit == flow.Undecodable || n.Exit == flow.Returns && !state.Balanced() && !w.code.LostTrack(state) {
			return // a symbol may name data, or the middle of a function
		}
		if _, listed := w.table.Search(n.RVA); listed {
			continue
		}
		if n.Op == x86.Call {
			w.noteTarget(n.Target())
		}
		ends = ends || n.Exit != flow.Stays || n.Op == x86.Trap
		changed := state.Changed()
		if w.goABI {
			changed &= 1 << xdata.RBP
		}
		if state.Balanced() && changed == 0 {
			before = n.RVA
			continue
		}
		// A stack probe only pushes volatile registers, and runs only as part of its caller's prolog.
		harmful = harmful || changed != 0 || n.IsCall() || !onlyPushesVolatile(n)
		if finding == nil {
			f := missingEntry.at(start, before, "with no entry, Windows applies %s; after this instruction the code has %s", &leaf, ruleText(state))
			finding = &f
		}
	}
	if finding != nil && ends {
		if !harmful {
			finding.Severity = Warning
		}
		w.report(*finding)
	}
}

func onlyPushesVolatile(n *flow.Node) bool {
	return n.Dst != xdata.RSP && (n.Op != x86.Pop || n.Dst == x86.None || !n.Dst.Nonvolatile())
}

func ruleText(state *flow.State) string {
	var r rule.Rule
	if !state.Rule(&r) {
		return "no fixed frame"
	}
	return r.String()
}
