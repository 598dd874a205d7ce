package unwind

import (
	"math"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// Sets of registers, with a bit for each xdata.Reg.
const (
	allRegisters = 1<<(xdata.XMM15+1) - 1
	volatile     = allRegisters &^ flow.Nonvolatile &^ (1 << xdata.RSP) // these mean nothing in a caller
)

// A plan is a rule made ready to apply. It is immutable.
type plan struct {
	layout           // first, so that a quick step reads one cache line
	simple bool      // the layout says all that the rule does
	quick  quickStep // set by finish

	rule.Rule
	nature
	rival *plan // by the other source, where the table and the code disagree; or the next estimate
}

// A nature is what a plan knows beside its rule.
type nature struct {
	method      Method
	guess       bool // neither the table nor the code vouches for the rule
	withoutCall bool // no call made the frame, so it leads to an instruction that was interrupted
	weak        bool // it holds for a thunk, which the code may not be
	cutShort    bool // a limit kept the code from being followed to the end
	checked     bool // the result counts only if it looks like a return address
	contest     resolve.Contest

	handlerFlags xdata.Flags
	establisher  rule.Frame
	depth        int64  // the least distance from RSP to the frame address
	clobbered    uint64 // registers that mean nothing in the caller, beyond the volatile ones
}

// A layout is the common kind of frame: its address counts from RSP or RBP,
// and all that it saves lies in one span of the stack around that address.
type layout struct {
	loads    []load
	restored uint64 // the registers of loads
	lost     uint64 // the registers that are unknown in the caller, unless restored
	below    uint32 // how far below the frame address the span begins
	span     uint32 // its size; it holds the return address too
}

// A load restores one register.
type load struct {
	at  uint32 // within the span
	reg xdata.Reg
}

var methodOf = [...]Method{resolve.FromTable: ByTable, resolve.FromLeaf: ByLeaf, resolve.FromCode: ByCode}

func natureOf(r *resolve.Result) nature {
	return nature{
		method: methodOf[r.Source], guess: r.Guess, withoutCall: r.MadeUp, weak: r.Weak, cutShort: r.CutShort,
		// A table that nothing speaks against is believed wherever it leads.
		checked: r.Guess || r.Source != resolve.FromTable, contest: r.Contest,
		handlerFlags: r.HandlerFlags, establisher: r.Establisher, depth: r.Depth, clobbered: r.Clobbered,
	}
}

// planOf returns a plan that shares no memory with the result.
func planOf(result *resolve.Result) *plan {
	p := newPlan(result.Clone(), methodOf[result.Source])
	p.nature = natureOf(result)
	p.lost |= result.Clobbered
	switch {
	case result.Contest == resolve.NoRival:
	case result.Source == resolve.FromTable:
		p.rival = newPlan(result.Rival.Clone(), ByCode)
		p.rival.checked = true
	default:
		p.rival = newPlan(result.Rival.Clone(), ByTable)
		p.rival.guess = result.Contest == resolve.Refuted
		p.rival.checked = p.rival.guess
	}
	return p
}

func newPlan(r rule.Rule, method Method) *plan {
	p := &plan{Rule: r, nature: nature{method: method, establisher: rule.Frame{Base: xdata.RSP}}}
	p.layout, p.simple = layoutOf(&p.Rule)
	return p
}

// layoutOf returns the layout of a rule's frame, or false if it is not of the common kind.
func layoutOf(r *rule.Rule) (layout, bool) {
	fits := r.Frame.Offset == int64(int32(r.Frame.Offset))
	if r.Machine || r.Popped || r.Frame.Indirect || !isStackRegister(r.Frame.Base) || !fits {
		return layout{}, false
	}
	l := layout{lost: volatile}
	low, high := int64(-wordSize), int64(0) // the return address
	for _, save := range r.Saves {
		save = r.FromCFA(save)
		switch {
		case save.Where == rule.Lost:
			l.lost |= 1 << save.Reg
		case save.Where == rule.InMemory && save.Base == rule.CFA:
			l.restored |= 1 << save.Reg
			low, high = min(low, save.Offset), max(high, save.Offset+rule.SizeOf(save.Reg))
		default:
			return layout{}, false
		}
	}
	if high-low > math.MaxInt32 {
		return layout{}, false
	}
	l.below, l.span = uint32(-low), uint32(high-low)
	l.loads = make([]load, 0, len(r.Saves))
	for _, save := range r.Saves {
		if save.Where == rule.InMemory {
			l.loads = append(l.loads, load{at: uint32(r.FromCFA(save).Offset - low), reg: save.Reg})
		}
	}
	return l, true
}

// finish works out the quick step of a plan that is simple and certain, once all else is set.
func (p *plan) finish() {
	if !p.simple || p.guess || p.weak || p.withoutCall || p.isContested() {
		return
	}
	if p.lost&(1<<xdata.RBP) != 0 {
		return // a quickStep cannot say so
	}
	quick := quickStep{quickFrom: fromRSP, method: p.method, cfaOffset: int32(p.Frame.Offset)}
	if p.Frame.Base == xdata.RBP {
		quick.quickFrom = fromRBP
	}
	if rbp, saved := p.Find(xdata.RBP); saved {
		offset := p.FromCFA(rbp).Offset + wordSize
		fits := offset != 0 && offset == int64(int16(offset))
		if !fits {
			return
		}
		quick.rbpOffset = int16(offset)
	}
	p.quick = quick
}

// isContested reports whether it takes the stack to choose between the plan and its rival.
func (p *plan) isContested() bool { return p.rival != nil && p.contest != resolve.Refuted }

// leavesRBP reports whether the code is known to keep no frame pointer of its own. The plan may be nil.
func (p *plan) leavesRBP() bool { return p != nil && !p.guess && !p.weak && p.Frame.Base != xdata.RBP }

func isStackRegister(reg xdata.Reg) bool { return reg == xdata.RSP || reg == xdata.RBP }

// needsOtherRegisters reports whether the frame, or the caller's RBP, depends on more than RSP and RBP.
// The plan may be nil.
func (p *plan) needsOtherRegisters() bool {
	for ; p != nil; p = p.rival {
		if p.Popped || !isStackRegister(p.Frame.Base) {
			return true
		}
		rbp, saved := p.Find(xdata.RBP)
		if saved && rbp.Where != rule.Lost && rbp.Base != rule.CFA && !isStackRegister(rbp.Base) {
			return true
		}
	}
	return false
}
