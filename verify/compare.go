package verify

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// compare makes every check of one instruction.
func (w *worker) compare(e *examination, p *point) {
	answer, d, err := w.code.CompareAt(p.Node, p.state)
	if err != nil {
		e.note(p.here(malformedRecord, "%v", err))
		return
	}
	p.answer = answer
	if p.Exit == flow.Undecodable {
		e.doubtf("the instruction at offset %#x is not known", p.offset())
		return
	}
	if d.Unsaved != 0 && p.fragment.InGoABI() {
		d.Unsaved = 0
	}
	if d != (flow.Difference{}) {
		w.explain(e, p, d)
	}
	if !d.Frame && p.answer.Phase != table.Epilog && p.followsProlog() {
		w.checkPrologStep(e, p)
	}
	w.noteReferences(p.Node)
	w.noteReload(e, p)
	e.prologProbes = e.prologProbes || (p.answer.Phase == table.Prolog && mayProbe(p.Node))
	switch {
	case p.IsCall():
		w.checkCall(e, p)
	case p.Exit == flow.Leaves:
		w.noteTarget(p.LeavesFor())
	case p.Dst == xdata.RSP && (p.Op == x86.AddImm || p.Op == x86.Sub || p.Op == x86.Lea):
		w.checkProbe(e, p)
	}
}

// checkPrologStep finds the misstatements that do not change the rule.
func (w *worker) checkPrologStep(e *examination, p *point) {
	for _, op := range p.info().Ops {
		at := uint32(op.Offset)
		splitsInstruction := p.prologOffset() < at && at < p.prologOffset()+uint32(p.Len)
		switch {
		case splitsInstruction && op.Offset <= p.info().PrologSize:
			w.noteIfReached(e, p,
				p.here(describedEarly, "the table has %s at offset %d, in the middle of this instruction", p.name(op), at))
		case !p.follows(op):
			// It is about another instruction.
		case allocates(op):
			w.checkAllocation(e, p, op)
		case saves(op):
			base := p.answer.Establisher
			w.checkStored(e, p, op, rule.Save{Base: base.Base, Offset: base.Offset + int64(op.Value)})
		case op.Kind == xdata.PushReg && p.moved == wordSize:
			w.checkStored(e, p, op, rule.Save{Base: xdata.RSP})
		}
	}
}

// checkAllocation checks the size of an allocation that has just run. The rule
// does not depend on it once a frame register is set, as in GCC's
//
//	push rbp; mov rbp, rsp; sub rsp, 0x30
func (w *worker) checkAllocation(e *examination, p *point, op xdata.Op) {
	depth, known := p.state.Depth(xdata.RSP)
	if known && p.moved != 0 && depth != p.answer.Depth {
		w.noteIfReached(e, p, p.atPrevious(wrongAllocation,
			"the table says %#x bytes are allocated; the code allocates %#x", op.Value, p.moved).
			fixedBy(w.previousDirective(p, describeAs)))
	}
}

// checkStored checks which register a push or save has just put in its slot. If "push rbx; push rsi"
// is described as two pushes of RBX, the rule keeps only the first, and that one is true.
func (w *worker) checkStored(e *examination, p *point, op xdata.Op, slot rule.Save) {
	stored, filled := p.state.SavedAt(slot)
	if filled && stored != op.Reg && stored.Nonvolatile() {
		e.explained |= 1<<stored | 1<<op.Reg
		w.noteIfReached(e, p,
			p.atPrevious(wrongRegister, "the table says %s is saved here; the code saves %s", op.Reg, stored).
				fixedBy(registerAdvice(p, op.Reg, stored)))
	}
}

func (w *worker) checkCall(e *examination, p *point) {
	if !e.cramped && !w.orphan && p.answer.Phase != table.Prolog && !p.fragment.InGoABI() {
		e.cramped = w.checkHomeSpace(e.function, p.Node, p.state)
	}
	if depth, known := p.state.Depth(xdata.RSP); known && depth%16 != 0 && w.needsAlignment(p) {
		e.note(p.here(misalignedCall,
			"the frame has %#x bytes with the return address, so RSP is not a multiple of 16", depth))
	}
	if p.End() == p.fragment.Entry.End && p.Exit == flow.NoReturn {
		w.explainCallAtEnd(e, p)
	}
}

// needsAlignment reports whether the depth at a call must be a multiple of 16.
func (w *worker) needsAlignment(call *point) bool {
	switch {
	case call.answer.Phase == table.Prolog, w.allocatesAfter(call.Node):
		// It is a probe, which takes the stack as it is. MSVC, GCC and clang all emit
		// "mov eax, size; call __chkstk; sub rsp, rax", in a prolog and for alloca.
		return false
	case call.answer.Machine:
		// An interrupt handler was not called, so its frame address need not be aligned.
		return false
	}
	return !call.fragment.InGoABI()
}

// allocatesAfter reports whether "sub rsp, register" follows a call.
func (w *worker) allocatesAfter(call *flow.Node) bool {
	for n := range w.straightAhead(w.code.Successor(call)) {
		if n.Op == x86.Sub && n.Dst == xdata.RSP {
			return true
		}
	}
	return false
}

// explainCallAtEnd is for a last call that does not return, such as "call abort",
// where the int3 or nop that compilers put after it is missing.
func (w *worker) explainCallAtEnd(e *examination, p *point) {
	// The finding is made first, since AnswerAt loads the next fragment in the place of p's.
	finding := p.here(callAtEnd, "the return address is the entry's end, so Windows unwinds it by the code that follows")
	if there, err := w.code.AnswerAt(p.End()); err == nil && !p.state.Compare(&there.Rule).Matters() {
		finding = finding.as(Warning) // that code happens to have the same frame
	}
	e.note(finding)
}

const pageSize = 4096

// mayProbe reports whether an instruction of a prolog calls, as for __chkstk, or reaches far below RSP.
// With -fstack-check, GCC emits "or qword [rsp-0x1000], 0" for each page, or a loop over [rsp+rax].
func mayProbe(n *flow.Node) bool {
	onStack := n.Mem.Known && n.Mem.Base == xdata.RSP && n.Op != x86.Lea && n.Op != x86.Nop
	return n.IsCall() || (onStack && (n.Mem.Disp <= -pageSize || n.Mem.Index != x86.None))
}

// checkProbe checks that "sub rsp, size" or "lea rsp, [rsp-size]" cannot step over the guard page.
func (w *worker) checkProbe(e *examination, p *point) {
	before, knownBefore := p.state.Depth(xdata.RSP)
	after, knownAfter := w.code.StateAfter(p.Node, p.state).Depth(xdata.RSP)
	size := after - before
	probed := e.prologProbes || p.state.Probed() || p.fragment.InGoABI()
	if knownBefore && knownAfter && size > pageSize && !probed {
		e.note(p.here(missingProbe, "%#x bytes are allocated at once, and no probe comes first", size))
	}
}
