package verify

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file turns the differences at single instructions into one finding for each cause.

// An examination is what has been found in one entry.
type examination struct {
	function uint32
	findings []Finding // at most one for each rule: the first in the code
	doubt    string
	probed   bool // the prolog makes a call

	frameFault *Finding // the first error about the frame address, from which the others follow
	explained  uint64   // registers that a finding accounts for
	unsaved    [2]changes
}

// changes gathers the registers that are changed behind the table's back.
type changes struct {
	registers uint64
	first     uint32
	inBody    bool
}

func (e *examination) doubtf(format string, args ...any) {
	if e.doubt == "" {
		e.doubt = fmt.Sprintf(format, args...)
	}
}

func (e *examination) note(f Finding) {
	i := slices.IndexFunc(e.findings, func(other Finding) bool { return other.Rule == f.Rule })
	if i < 0 {
		e.findings = append(e.findings, f)
	} else if f.Address < e.findings[i].Address {
		e.findings[i] = f
	}
}

// certain reports whether the state at p follows from the function's start. If not, a difference is only a doubt.
func (w *worker) certain(e *examination, p *point) bool {
	if p.Assumed || w.orphan {
		e.doubtf("no path was found to offset %#x, and the code there does not fit the record", p.offset())
	}
	return !p.Assumed && !w.orphan
}

func (w *worker) blame(e *examination, p *point, f Finding) {
	if w.certain(e, p) {
		e.note(f)
	}
}

func (w *worker) conclude(e *examination) {
	if e.frameFault != nil {
		// With the frame wrong, the epilogs cannot but look wrong too.
		e.findings = slices.DeleteFunc(e.findings, func(f Finding) bool { return f.Rule == unrecognizedEpilog.Name || f.Rule == falseEpilog.Name })
		e.findings = append(e.findings, *e.frameFault)
	}
	for i, r := range []Rule{unsavedRegister, undescribedSave} {
		c := e.unsaved[i]
		if c.registers &^= e.explained; c.registers == 0 {
			continue
		}
		f := r.at(e.function, c.first, "the table has no save of %s; the code %s", registerList(c.registers), [...]string{"overwrites the value", "keeps the value elsewhere"}[i])
		if !c.inBody {
			f = f.as(Warning)
		}
		e.findings = append(e.findings, f)
	}
	if w.findings = append(w.findings, e.findings...); e.doubt != "" {
		w.doubt(e.function, "%s", e.doubt)
	}
}

func registerList(mask uint64) string {
	var names []string
	for reg := range flow.Registers(mask) {
		names = append(names, reg.String())
	}
	return strings.Join(names, ", ")
}

func (w *worker) explain(e *examination, p *point, d flow.Difference) {
	switch {
	case d.Frame && p.answer.Frame.Base == xdata.RSP && w.code.LostTrack(p.state):
		e.doubtf("RSP is loaded from an unknown place before offset %#x", p.offset())
	case p.answer.Phase == table.Epilog && (d.Frame || d.Misplaced&flow.Nonvolatile != 0):
		w.explainEpilog(e, p, d)
	case d.Frame && w.inGoABI(p.fragment) && p.state.Balanced() && p.answer.Phase == table.Body:
		// The runtime grows the stack on another one, so only a sampler can get here.
		e.note(p.finding(framelessCode, "%s", frameMessage(p)))
	case d.Frame && w.tearsDown(p):
		e.note(p.finding(unrecognizedEpilog, "%s", frameMessage(p)))
	case d.Frame:
		if (e.frameFault == nil || p.before < e.frameFault.Address) && w.certain(e, p) {
			f := frameFinding(p)
			e.frameFault = &f
		}
	default:
		w.explainMisplaced(e, p, d.Misplaced)
		w.explainUnsaved(e, p, d.Unsaved)
	}
}

func frameMessage(p *point) string {
	says := p.answer.Frame
	says.Offset -= 8
	var actual rule.Rule
	if !p.state.Rule(&actual) {
		return fmt.Sprintf("the table says the return address is at %s; in the code its distance from there is not fixed", says)
	}
	if depth, known := p.state.Depth(says.Base); known {
		actual.Frame = rule.Frame{Base: says.Base, Offset: depth}
	}
	if actual.Frame.Indirect {
		actual.Frame.Addend -= 8
	} else {
		actual.Frame.Offset -= 8
	}
	return fmt.Sprintf("the table says the return address is at %s; the code has it at %s", says, actual.Frame)
}

func frameFinding(p *point) Finding {
	info := &p.fragment.Chain[0].Info
	i := slices.IndexFunc(info.Ops, func(op xdata.Op) bool { return p.follows(op) && !saves(op) })
	switch message := frameMessage(p); {
	case p.answer.Frame.Base != xdata.RSP && (i < 0 || !allocates(info.Ops[i])):
		return p.caused(wrongFrame, "%s", message)
	case i >= 0 && p.moved == 0:
		return p.caused(describedEarly, "this instruction is not the %s that the table has for it; after it, %s", info.Ops[i].Kind.Name(info.Version), message)
	case i >= 0:
		return p.caused(wrongAllocation, "this instruction moves RSP by %#x, unlike its %s; after it, %s", p.moved, info.Ops[i].Kind.Name(info.Version), message)
	case p.before == p.RVA && p.offset() == 0:
		return p.finding(wrongAllocation, "on entry to this fragment, %s", message)
	case p.offset() <= uint32(info.PrologSize) || p.moved > 0 && !p.fragment.Described():
		return p.caused(undescribedStack, "the table has nothing for this instruction; after it, %s", message)
	default:
		return p.caused(rspMoved, "%s", message)
	}
}

// tearsDown reports whether p lies on a straight way out of the function, with part of the frame gone.
func (w *worker) tearsDown(p *point) bool {
	depth, known := p.state.Depth(xdata.RSP)
	if !known || depth >= p.answer.Depth || p.offset() <= uint32(p.fragment.Chain[0].Info.PrologSize) && p.moved >= 0 {
		return false
	}
	for n := range w.straightAhead(p.Node) {
		if n.Exit.GoesOn() {
			return true
		}
	}
	return false
}

// switchesStack reports whether p lies on a straight way to another context, as in
// longjmp or a fiber switch. That takes the place of an epilog, and only a sampler can see it.
func (w *worker) switchesStack(p *point) bool {
	switched := w.code.LostTrack(p.state)
	for n := range w.straightAhead(p.Node) {
		switched = switched || n.Op == x86.Move && n.Dst == xdata.RSP && n.Src == x86.None && n.Mem.Base != xdata.RSP && n.Mem.Base != xdata.RBP
		if n.Exit.GoesOn() {
			return switched
		}
	}
	return false
}

// straightAhead yields an instruction and the few that always follow it, up to any call.
func (w *worker) straightAhead(first *flow.Node) iter.Seq[*flow.Node] {
	const maxLength = 64
	return func(yield func(*flow.Node) bool) {
		n := first
		for i := 0; n != nil && !n.IsCall() && i < maxLength && yield(n); i++ {
			n = w.code.Successor(n)
		}
	}
}

func (w *worker) explainEpilog(e *examination, p *point, d flow.Difference) {
	message := frameMessage(p)
	if !d.Frame {
		reg := firstRegister(d.Misplaced & flow.Nonvolatile)
		if d.Misplaced&^e.explained == 0 {
			return
		}
		save, _ := p.answer.Find(reg)
		message = fmt.Sprintf("the epilog takes %s from %s; the code has it %s", reg, p.answer.FromCFA(save), whereabouts(p, reg))
		e.explained |= d.Misplaced
	}
	if p.Op == x86.Jump || p.Op == x86.JumpVia {
		if body, err := p.fragment.OutsideEpilog(p.RVA); err == nil && (p.Exit == flow.Stays || !p.state.Compare(&body.Rule).Frame) {
			e.note(p.finding(falseEpilog, "%s", message))
			return
		}
	}
	if (e.frameFault == nil || p.RVA < e.frameFault.Address) && w.certain(e, p) {
		f := p.finding(wrongEpilog, "%s", message)
		e.frameFault = &f
	}
}

func firstRegister(mask uint64) xdata.Reg { return xdata.Reg(bits.TrailingZeros64(mask)) }

func whereabouts(p *point, reg xdata.Reg) string {
	switch actual := p.state.Locate(reg); actual.Where {
	case rule.InMemory:
		return "at " + actual.String()
	case rule.Lost:
		return "nowhere"
	default:
		return "in " + actual.String()
	}
}

func (w *worker) explainMisplaced(e *examination, p *point, misplaced uint64) {
	inProlog := p.offset() <= uint32(p.fragment.Chain[0].Info.PrologSize)
	for reg := range flow.Registers(misplaced &^ e.explained) {
		save, _ := p.answer.Find(reg)
		other, taken := p.state.SavedAt(save)
		place, stored := p.answer.FromCFA(save), p.state.Locate(reg).Where == rule.InMemory
		// A volatile register may have changed before its save, and its slot may be reused after.
		if !reg.Nonvolatile() && (!inProlog || !taken || other == reg) || !w.certain(e, p) {
			continue
		}
		switch e.explained |= 1 << reg; {
		case taken && other != reg && other.Nonvolatile():
			e.explained |= 1 << other
			e.note(p.caused(wrongRegister, "the table says %s is saved at %s; the code saves %s there", reg, place, other))
		case save.Base != p.answer.Frame.Base && !inProlog:
			e.note(p.caused(rspMoved, "the table says %s is saved at %s; the code has it %s", reg, place, whereabouts(p, reg)))
		case inProlog && !stored && p.offset() < uint32(p.fragment.Chain[0].Info.PrologSize):
			e.note(p.caused(describedEarly, "the table says %s is saved at %s; the code has not stored it", reg, place))
		default:
			e.note(p.caused(wrongOffset, "the table says %s is saved at %s; the code has it %s", reg, place, whereabouts(p, reg)))
		}
	}
}

func (w *worker) explainUnsaved(e *examination, p *point, unsaved uint64) {
	if unsaved&^e.explained == 0 || !w.certain(e, p) {
		return
	}
	body := p.fragment.Body()
	leaving := w.switchesStack(p)
	for reg := range flow.Registers(unsaved) {
		c := &e.unsaved[0]
		if p.state.Locate(reg).Where != rule.Lost {
			c = &e.unsaved[1]
		}
		if _, described := body.Find(reg); described && p.answer.Phase == table.Epilog {
			e.explained |= 1 << reg
			e.note(p.finding(wrongEpilog, "the prolog saves %s, and this epilog does not restore it", reg))
			continue
		} else if !described && !leaving || p.IsCall() {
			c.inBody = true
		}
		if e.unsaved[1].registers&(1<<reg) != 0 { // its copy may have been dropped since
			c = &e.unsaved[1]
		}
		if c.registers == 0 || p.before < c.first {
			c.first = max(p.before, e.function)
		}
		c.registers |= 1 << reg
	}
}
