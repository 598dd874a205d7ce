package verify

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file follows a function's code, and brings each instruction together with the table's rule for it.

func (w *worker) checkFunction(i int) {
	if e := &w.entries[i]; e.startsFunction && !e.malformed && !w.passesScreen(i) {
		w.orphan = false
		w.examine(i)
	}
}

func (w *worker) checkOrphan(i int) {
	if e := &w.entries[i]; !e.malformed && !e.examined.Load() {
		w.orphan = true
		w.examine(i)
	}
}

// examine follows the code from entry i, and compares every instruction of its function with the table.
func (w *worker) examine(i int) {
	entry := w.table.Entries()[i]
	if w.budget.Load() < 0 {
		w.leaveUndecided(entry.Begin, "too many entries share their code")
		return
	}
	w.examinations = w.examinations[:0]
	if err := w.code.Follow(w.table, entry.Begin); err == nil {
		w.followUnreached(i)
	}
	w.budget.Add(-int64(w.code.Steps))
	if err := w.code.Err(); err != nil {
		w.leaveUndecided(entry.Begin, err.Error())
		return
	}
	w.hasUnknownWaysIn = w.code.HasUnknownWaysIn()
	first := len(w.findings)
	slices.SortFunc(w.examinations, func(a, b examination) int { return cmp.Compare(a.function, b.function) })
	w.compareAll()
	var unsaved uint64
	for i := range w.examinations {
		e := &w.examinations[i]
		w.conclude(e)
		unsaved |= e.overwritten.registers &^ e.explained
	}
	overwritten := func(e *examination) changes { return e.overwritten }
	keptElsewhere := func(e *examination) changes { return e.keptElsewhere }
	w.reportChanges(overwritten, unsavedRegister, "overwrites the value")
	w.reportChanges(keptElsewhere, undescribedSave, "keeps the value elsewhere")
	w.attribute(entry.Begin, first, unsaved)
}

// followUnreached opens an examination for each entry of the function, and follows the code there
// that no path has reached: landing pads, and the cases of jump tables that were not understood.
func (w *worker) followUnreached(first int) {
	if !w.orphan {
		for _, fragment := range w.entries[first].fragments {
			w.code.Enter(flow.Place{Begin: fragment.Begin, End: fragment.End, Relation: flow.Own})
		}
	}
	for place := range w.code.Entered() {
		i, listed := w.table.Search(place.Begin)
		if !listed || !w.belongsTo(first, i) {
			continue
		}
		w.examinations = append(w.examinations, examination{function: place.Begin})
		e := &w.examinations[len(w.examinations)-1]
		w.entries[i].examined.Store(true)
		for rva := range w.code.Unreached(place) {
			if fits, _ := w.code.Resume(place, rva); !fits {
				e.doubtf("no path was found to offset %#x, and the code there does not fit the rest", rva-place.Begin)
			}
		}
	}
}

// belongsTo reports whether entry i, which the code of entry first leads to, is judged together with that.
func (w *worker) belongsTo(first, i int) bool {
	switch {
	case i == first:
		return true
	case w.orphan:
		// Its state is assumed, and so proves nothing about another entry.
		return false
	}
	// A function whose tail is shared is judged from its own start.
	return !w.entries[i].malformed && !w.entries[i].startsFunction
}

// A point is one instruction with all that is known there.
type point struct {
	*flow.Node
	state    *flow.State // before the instruction runs
	fragment *table.Fragment
	answer   *table.Answer
	previous uint32 // the instruction that falls into it, or its own address if that is not known
	moved    int64  // how far the previous instruction lowered RSP, or 0 if that is not known
}

func (p *point) info() *xdata.Info { return &p.fragment.Chain[0].Info }

func (p *point) offset() uint32 { return p.RVA - p.fragment.Entry.Begin }

func (p *point) prologOffset() uint32 { return p.fragment.PrologOffset(p.RVA) }

func (p *point) hasPrevious() bool { return p.previous != p.RVA }

// followsProlog reports whether all that has run is of the prolog: p lies in it, or is the first instruction after it.
func (p *point) followsProlog() bool { return p.prologOffset() <= uint32(p.info().PrologSize) }

// follows reports whether op describes the previous instruction.
func (p *point) follows(op xdata.Op) bool {
	// An operation has the offset of its instruction's start in version 3, and of its end before that.
	if p.info().Version == 3 {
		return p.hasPrevious() && uint32(op.Offset) == p.fragment.PrologOffset(p.previous)
	}
	return op.Offset > 0 && uint32(op.Offset) == p.prologOffset()
}

func (p *point) name(op xdata.Op) string { return op.Kind.Name(p.info().Version) }

// here makes a finding at p.
func (p *point) here(r Rule, format string, args ...any) Finding {
	return r.at(p.fragment.Entry.Begin, p.RVA, format, args...)
}

// atPrevious makes a finding for a fault that shows at p, and lies in the previous instruction.
func (p *point) atPrevious(r Rule, format string, args ...any) Finding {
	return r.at(p.fragment.Entry.Begin, max(p.previous, p.fragment.Entry.Begin), format, args...)
}

// compareAll compares each instruction that was reached in an entry under examination.
func (w *worker) compareAll() {
	var (
		e        *examination
		fragment *table.Fragment
		last     *flow.Node
		// In V8 and in Go the table leaves out the same registers for long stretches, and that is explained once.
		explained flow.Watch
	)
	for r := w.code.Replay(); r.Next(); last = r.Node {
		isUsual := e != nil && e.function == fragment.Entry.Begin && w.isUsual(r.Node)
		if isUsual && w.passesInBody(e, r, fragment, explained) {
			continue
		}
		fragment, _ = w.code.FragmentAt(r.Node.RVA)
		switch {
		case fragment == nil:
			e = nil
		case e == nil || e.function != fragment.Entry.Begin:
			e = w.examinationOf(fragment.Entry.Begin)
		}
		if e == nil {
			continue
		}
		p := pointAfter(last, r, fragment)
		w.compare(e, &p)
		if isUsual && !w.followsAll {
			explained = w.code.WatchBody(r)
		}
	}
}

// examinationOf returns the examination of an entry, or nil. They must be in order.
func (w *worker) examinationOf(begin uint32) *examination {
	i := sort.Search(len(w.examinations), func(i int) bool { return w.examinations[i].function >= begin })
	if i == len(w.examinations) || w.examinations[i].function != begin {
		return nil
	}
	return &w.examinations[i]
}

// isUsual reports whether an instruction lies in a body, and only its frame matters to the checks.
func (w *worker) isUsual(n *flow.Node) bool {
	return n.Exit == flow.Stays && w.code.IsInBody(n) && !w.mayReloadOnWayOut(n)
}

// passesInBody is compare for a usual instruction, where the table is true or its fault is known.
// Elsewhere it does nothing, and returns false.
func (w *worker) passesInBody(e *examination, r *flow.Replay, fragment *table.Fragment, explained flow.Watch) bool {
	n, frame := r.Node, r.Held(explained)
	if frame == nil {
		frame = w.code.TrueInBody(r)
	}
	if frame == nil {
		return false
	}
	w.noteReferences(n)
	if n.IsCall() {
		w.checkCall(e, &point{Node: n, state: frame, fragment: fragment, answer: fragment.Body()})
	}
	return true
}

// pointAfter returns the point of a replay's instruction, given the one that came before it, if any.
func pointAfter(last *flow.Node, r *flow.Replay, fragment *table.Fragment) point {
	p := point{Node: r.Node, state: r.State(), fragment: fragment, previous: r.Node.RVA}
	if last != nil && fallsInto(last, p.Node) {
		now, _ := p.state.Depth(xdata.RSP)
		p.previous, p.moved = last.RVA, now-last.Depth()
	}
	return p
}

func fallsInto(from, to *flow.Node) bool {
	return from.End() == to.RVA && from.Op != x86.Jump && from.Op != x86.Trap && from.Exit == flow.Stays
}

// straightAhead yields an instruction and the few that always follow it, up to any call.
func (w *worker) straightAhead(first *flow.Node) iter.Seq[*flow.Node] {
	const maxLength = 64
	return func(yield func(*flow.Node) bool) {
		n := first
		for range maxLength {
			if n == nil || n.IsCall() || !yield(n) {
				return
			}
			n = w.code.Successor(n)
		}
	}
}
