package verify

import (
	"maps"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file finds the functions that have no entry.

// noteTarget remembers where a function starts, if that is x64 code with no entry.
func (w *worker) noteTarget(rva uint32) {
	if w.isUnlisted(rva) {
		w.unlistedTargets[rva] = struct{}{}
	}
}

// noteCandidate remembers an address that may as well be of a label, or of data among the code.
func (w *worker) noteCandidate(rva uint32) {
	if w.isUnlisted(rva) {
		w.candidates = append(w.candidates, rva)
	}
}

// noteReferences remembers what an instruction calls, or takes the address of.
func (w *worker) noteReferences(n *flow.Node) {
	switch {
	case n.Op == x86.Call:
		w.noteTarget(n.Target())
	case n.Op == x86.Lea && n.Mem.Base == x86.RIP:
		w.noteCandidate(n.End() + uint32(n.Mem.Disp))
	}
}

func (c *checker) isUnlisted(rva uint32) bool {
	return c.table.Executable(rva) && !c.hasEntry(rva) && !c.table.IsARM64(rva)
}

func (c *checker) hasEntry(rva uint32) bool {
	_, found := c.table.Search(rva)
	return found
}

// checkUnlisted looks at the functions with no entry that are known, and at those that they lead to.
// Candidates come last, when it is known which of them are labels in those functions.
func (w *worker) checkUnlisted(others []worker) error {
	w.takeOver(others)
	if w.file != nil {
		w.noteStartsInFile()
	}
	// A call does not return into a function that is done, or being done. It may into one that is found later.
	done, tried := map[uint32]bool{}, map[uint32]bool{}
	w.code.Starts = done
	for {
		switch {
		case len(w.unlistedTargets) > 0:
			if err := w.checkTargets(done); err != nil {
				return err
			}
		case len(w.candidates) > 0:
			w.checkCandidates(done, tried)
		default:
			w.reportUnchecked()
			return nil
		}
	}
}

// checkTargets checks the functions that are known to start at unlistedTargets, and marks them as done.
func (w *worker) checkTargets(done map[uint32]bool) error {
	var pending []uint32
	for _, rva := range slices.Sorted(maps.Keys(w.unlistedTargets)) {
		if !done[rva] {
			pending, done[rva] = append(pending, rva), true
		}
	}
	w.unlistedTargets = map[uint32]struct{}{}
	if len(pending) >= entriesForAWorker {
		if served, err := w.checkInParallel(pending); served || err != nil {
			return err
		}
	}
	for _, rva := range pending {
		w.checkTarget(rva)
	}
	return nil
}

// checkInParallel changes nothing, and returns false, if the budget may run out. The order would then matter.
func (w *worker) checkInParallel(targets []uint32) (served bool, err error) {
	helpers, budget := w.newWorkers(), w.budget.Load()
	for i := range helpers {
		helpers[i].code.Starts = w.code.Starts
	}
	err = inParallel(helpers, len(targets), func(helper *worker, i int) { helper.checkTarget(targets[i]) }, nil)
	if granted := stepsPerFunction * int64(len(targets)); w.budget.Load() <= granted {
		w.budget.Store(budget)
		return false, err
	}
	w.takeOver(helpers)
	return true, err
}

func (w *worker) checkTarget(start uint32) {
	if w.followUnlisted(start) {
		w.checkLeaf(start)
	}
}

// takeOver moves to w the findings of other workers, and what they know of code with no entry.
func (w *worker) takeOver(others []worker) {
	for i := range others {
		other := &others[i]
		w.findings, other.findings = append(w.findings, other.findings...), nil
		w.candidates, w.unchecked = append(w.candidates, other.candidates...), append(w.unchecked, other.unchecked...)
		maps.Copy(w.unlistedTargets, other.unlistedTargets)
		w.followed.addAll(other.followed)
	}
}

// checkCandidates goes in order, since one may be a label in the function that starts at an earlier one.
func (w *worker) checkCandidates(done, tried map[uint32]bool) {
	pending := slices.Sorted(slices.Values(w.candidates))
	w.candidates = nil
	for _, rva := range pending {
		isNew := !done[rva] && !tried[rva] && !w.followed.has(rva)
		tried[rva] = true
		if isNew && w.followUnlisted(rva) && w.isWholeFunction() {
			done[rva] = true
			w.checkLeaf(rva)
		}
	}
}

// An addressSet has a bit for each address. Those of instructions lie close together.
type addressSet map[uint32]uint64

func (s addressSet) add(rva uint32)      { s[rva/64] |= 1 << (rva % 64) }
func (s addressSet) has(rva uint32) bool { return s[rva/64]>>(rva%64)&1 != 0 }

func (s addressSet) addAll(other addressSet) {
	for i, bits := range other {
		s[i] |= bits
	}
}

func (w *worker) noteStartsInFile() {
	symbols, _ := w.file.Symbols() // what could be read serves
	exports, _ := w.file.Exports()
	for _, s := range slices.Concat(symbols, exports) {
		if s.Global {
			w.noteTarget(s.RVA)
		} else {
			w.noteCandidate(s.RVA) // assemblers keep local symbols for labels too
		}
	}
	for _, rva := range w.file.CallTargets() {
		w.noteTarget(rva)
	}
	for _, rva := range w.file.CodePointers() {
		w.noteCandidate(rva)
	}
}

// followUnlisted follows the code from an address, and reports whether that was possible.
func (w *worker) followUnlisted(start uint32) bool {
	isFollowed := w.budget.Add(stepsPerFunction) > 0
	if isFollowed {
		isFollowed = w.code.Follow(w.table, start) == nil
		w.budget.Add(-int64(w.code.Steps))
	}
	if !isFollowed {
		w.unchecked = append(w.unchecked, start)
	}
	return isFollowed
}

func (w *worker) reportUnchecked() {
	if len(w.unchecked) > 0 {
		first := slices.Min(w.unchecked)
		w.report(uncheckedCode.at(first, first,
			"this is the first of %d places with no entry where following the code met its limit", len(w.unchecked)))
	}
}

// isWholeFunction reports whether the code that was followed builds a frame and takes it down again.
// Data hardly ever does, and the code from a label on frees what it never allocated.
func (w *worker) isWholeFunction() bool {
	var builds, leaves bool
	var saved uint64
	for n, state := range w.code.All() {
		leavesWithFrame := n.Exit == flow.Leaves && !n.LeavesBalanced() && !w.hasEntry(n.LeavesFor())
		if w.isNoFunction(n, state) || leavesWithFrame || hasFreedTooMuch(state) {
			return false
		}
		saved |= savedBy(n, state)
		restores := n.Op == x86.Move && written(n)&saved != 0 && n.Src == x86.None
		builds = builds || restores || !state.Balanced()
		leaves = leaves || n.LeavesBalanced()
	}
	return builds && leaves
}

func hasFreedTooMuch(state *flow.State) bool {
	depth, known := state.Depth(xdata.RSP)
	return known && depth < wordSize
}

// isNoFunction reports whether an instruction shows that the code was not followed from a function's start.
// A symbol may name data, which does not decode, or the middle of a function, which pops what it never pushed.
func (w *worker) isNoFunction(n *flow.Node, state *flow.State) bool {
	returnsUnbalanced := n.Exit == flow.Returns && !state.Balanced() && !w.code.LostTrack(state)
	return n.Exit == flow.Undecodable || returnsUnbalanced
}
