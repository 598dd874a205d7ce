package verify

import (
	"fmt"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A worker checks functions one at a time, and gathers what it finds.
type worker struct {
	*checker
	code resolve.Function

	findings  []Finding
	undecided []Undecided
	missed    []uint32        // entries that Windows' search does not find
	called    map[uint32]bool // targets that have no entry

	orphan   bool                    // the function was not entered at its start, so every state is assumed
	examines map[uint32]*examination // by the begin of each entry of the current function
}

// A point is one instruction with all that is known there.
type point struct {
	*flow.Node
	state    *flow.State
	fragment *table.Fragment
	answer   *table.Answer
	before   uint32 // the instruction that falls into it, or its own address if that is not known
	moved    int64  // how far the instruction before lowered RSP, if that is known
}

func (p *point) offset() uint32 { return p.RVA - p.fragment.Entry.Begin }

func (p *point) finding(r Rule, format string, args ...any) Finding {
	return r.at(p.fragment.Entry.Begin, p.RVA, format, args...)
}

// caused is finding for a fault that shows at p, and lies in the instruction before.
func (p *point) caused(r Rule, format string, args ...any) Finding {
	return r.at(p.fragment.Entry.Begin, max(p.before, p.fragment.Entry.Begin), format, args...)
}

func (w *worker) report(f Finding) { w.findings = append(w.findings, f) }

func (w *worker) doubt(function uint32, format string, args ...any) {
	w.undecided = append(w.undecided, Undecided{function, fmt.Sprintf(format, args...)})
}

func (w *worker) checkFunction(i int) {
	if e := &w.entries[i]; e.starts && !e.broken {
		w.orphan = false
		w.examine(i)
	}
}

func (w *worker) checkOrphan(i int) {
	if e := &w.entries[i]; !e.broken && !e.examined.Load() {
		w.orphan = true
		w.examine(i)
	}
}

// examine follows the code from an entry, and compares every instruction of its function with the table.
func (w *worker) examine(i int) {
	entry := w.table.Entries()[i]
	if w.budget.Load() < 0 {
		w.doubt(entry.Begin, "too many entries share their code")
		return
	}
	w.examines = map[uint32]*examination{}
	if w.code.Follow(w.table, entry.Begin) == nil {
		w.sweep(i)
	}
	w.budget.Add(-int64(w.code.Steps))
	if err := w.code.Err(); err != nil {
		w.doubt(entry.Begin, "%v", err)
		return
	}
	w.compareAll()
	for _, e := range w.examines {
		w.conclude(e)
	}
}

// sweep takes on the entries of the function, and follows the code in them that
// no path has reached: landing pads, and the cases of jump tables that were not understood.
func (w *worker) sweep(first int) {
	if !w.orphan {
		for _, fragment := range w.entries[first].fragments {
			w.code.Enter(flow.Place{Begin: fragment.Begin, End: fragment.End, Relation: flow.Own})
		}
	}
	for place := range w.code.Entered() {
		i, listed := w.table.Search(place.Begin)
		if !listed || w.entries[i].broken || i != first && (w.orphan || w.entries[i].starts) {
			continue
		}
		e := &examination{function: place.Begin}
		w.examines[place.Begin] = e
		w.entries[i].examined.Store(true)
		for rva := range w.code.Unreached(place) {
			if fits, _ := w.code.Resume(place, rva); !fits {
				e.doubtf("no path was found to offset %#x, and the code there does not fit the rest", rva-place.Begin)
			}
		}
	}
}

func (w *worker) compareAll() {
	var (
		p           point
		e           *examination
		depthBefore int64
	)
	for n, state := range w.code.All() {
		depth, _ := state.Depth(xdata.RSP)
		before := p.Node
		if p = (point{Node: n, state: state, before: n.RVA}); before != nil && before.End() == n.RVA && before.Op != x86.Jump && before.Exit == flow.Stays {
			p.before, p.moved = before.RVA, depth-depthBefore
		}
		depthBefore = depth
		if p.fragment, _ = w.code.FragmentAt(n.RVA); p.fragment == nil {
			continue
		}
		if e == nil || e.function != p.fragment.Entry.Begin {
			e = w.examines[p.fragment.Entry.Begin]
		}
		if e != nil {
			w.compare(e, &p)
		}
	}
}

func (w *worker) compare(e *examination, p *point) {
	var err error
	if p.answer, err = p.fragment.At(p.RVA); err != nil {
		e.note(p.finding(malformedRecord, "%v", err))
		return
	}
	if p.Exit == flow.Undecodable {
		e.doubtf("the instruction at offset %#x is not known", p.offset())
		return
	}
	d := p.state.Compare(&p.answer.Rule)
	if d.Unsaved != 0 && w.inGoABI(p.fragment) {
		d.Unsaved = 0
	}
	if d != (flow.Difference{}) {
		w.explain(e, p, d)
	}
	if !d.Frame && p.answer.Phase != table.Epilog && p.offset() <= uint32(p.fragment.Chain[0].Info.PrologSize) {
		w.checkPrologStep(e, p)
	}
	switch {
	case p.IsCall():
		w.checkCall(e, p)
	case p.Exit == flow.Leaves:
		w.noteTarget(p.Target())
	case p.Dst == xdata.RSP && (p.Op == x86.AddImm || p.Op == x86.Sub):
		w.checkProbe(e, p)
	}
}

// checkPrologStep finds misstatements that do not change the rule.
func (w *worker) checkPrologStep(e *examination, p *point) {
	info, offset := &p.fragment.Chain[0].Info, p.offset()
	for _, op := range info.Ops {
		if at := uint32(op.Offset); offset < at && at < offset+uint32(p.Len) && op.Offset <= info.PrologSize {
			w.blame(e, p, p.finding(describedEarly, "the table has %s at offset %d, in the middle of this instruction", op.Kind.Name(info.Version), at))
		}
		// Where two operations name one register, the rule hides the later one.
		if other, taken := p.state.SavedAt(p.placeOf(op)); p.follows(op) && (saves(op) || op.Kind == xdata.PushReg && p.moved == 8) && taken && other != op.Reg && other.Nonvolatile() {
			e.explained |= 1<<other | 1<<op.Reg
			w.blame(e, p, p.caused(wrongRegister, "the table says %s is saved here; the code saves %s", op.Reg, other))
		}
		// Behind a frame register, a wrong size shows only here.
		if depth, known := p.state.Depth(xdata.RSP); allocates(op) && p.moved != 0 && known && depth != p.answer.Depth && p.follows(op) {
			w.blame(e, p, p.caused(wrongAllocation, "the table says %#x bytes are allocated; the code allocates %#x", op.Value, p.moved))
		}
	}
}

// placeOf returns where a push or save that has just run has put its register.
func (p *point) placeOf(op xdata.Op) rule.Save {
	if !saves(op) {
		return rule.Save{Base: xdata.RSP}
	}
	return rule.Save{Base: p.answer.Establisher.Base, Offset: p.answer.Establisher.Offset + int64(op.Value)}
}

// follows reports whether op describes the instruction just before p.
func (p *point) follows(op xdata.Op) bool {
	if p.fragment.Chain[0].Info.Version == 3 {
		return p.fragment.Entry.Begin+uint32(op.Offset) == p.before && p.before != p.RVA
	}
	return uint32(op.Offset) == p.offset() && op.Offset > 0
}

func (w *worker) checkCall(e *examination, p *point) {
	if p.Op == x86.Call {
		w.noteTarget(p.Target())
	}
	inProlog := p.answer.Phase == table.Prolog
	e.probed = e.probed || inProlog
	// A probe takes the stack as it is.
	if depth, known := p.state.Depth(xdata.RSP); known && depth%16 != 0 && !inProlog && !p.answer.Machine && !w.inGoABI(p.fragment) && !w.probes(p.Node) {
		e.note(p.finding(misalignedCall, "the frame has %#x bytes with the return address, so RSP is not a multiple of 16", depth))
	}
	if p.End() != p.fragment.Entry.End || p.Exit != flow.NoReturn {
		return
	}
	finding := p.finding(callAtEnd, "the return address is the entry's end, so Windows unwinds it by the code that follows")
	if there, err := w.code.AnswerAt(p.End()); err == nil && !p.state.Compare(&there.Rule).Matters() {
		finding = finding.as(Warning) // that code happens to have the same frame
	}
	e.note(finding)
}

// probes reports whether a call is followed by "sub rsp, rax".
func (w *worker) probes(call *flow.Node) bool {
	for n := range w.straightAhead(w.code.Successor(call)) {
		if n.Op == x86.Sub && n.Dst == xdata.RSP {
			return true
		}
	}
	return false
}

func (w *worker) checkProbe(e *examination, p *point) {
	const page = 4096
	before, known := p.state.Depth(xdata.RSP)
	after, stillKnown := w.code.StateAfter(p.Node, p.state).Depth(xdata.RSP)
	if known && stillKnown && after-before > page && !e.probed && !p.state.Probed() && !w.inGoABI(p.fragment) {
		e.note(p.finding(missingProbe, "%#x bytes are allocated at once, and no probe comes first", after-before))
	}
}
