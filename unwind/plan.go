package unwind

import (
	"math"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// volatile is the registers that mean nothing in a caller.
const volatile = (1<<(xdata.XMM15+1) - 1) &^ flow.Nonvolatile &^ (1 << xdata.RSP)

// A plan is a rule made ready to apply. It is immutable.
type plan struct {
	// The common case: the frame counts from RSP or RBP, and each save from the frame.
	loads       []load
	restored    uint64
	lost        uint64
	below, span uint32 // the loads and the return address lie in span bytes, from below the frame address
	simple      bool

	method  Method
	guess   bool
	madeUp  bool // no call made the frame
	checked bool // the result counts only if it looks like a return address
	rule.Rule
	otherwise *plan // to try if the check fails

	establisher          rule.Frame
	handlerFlags         xdata.Flags
	handler, handlerData uint32
}

type load struct {
	at  uint32 // within the span
	reg xdata.Reg
}

func planOf(result *resolve.Result, strict bool) *plan {
	p := newPlan(result.Rule, [...]Method{resolve.FromTable: ByTable, resolve.FromLeaf: ByLeaf, resolve.FromCode: ByCode}[result.Source])
	p.guess, p.checked = result.Guess, !strict && (result.Guess || result.Source != resolve.FromTable)
	p.madeUp = result.MadeUp
	p.establisher, p.handlerFlags, p.handler, p.handlerData = result.Establisher, result.HandlerFlags, result.Handler, result.HandlerData
	if result.Listed && result.Source == resolve.FromCode {
		p.otherwise = newPlan(result.Tabled, ByTable)
		p.otherwise.guess, p.otherwise.checked = true, true
	}
	return p
}

func newPlan(r rule.Rule, method Method) *plan {
	p := &plan{Rule: r, method: method, lost: volatile, establisher: rule.Frame{Base: xdata.RSP}}
	if f := r.Frame; r.Machine || f.Indirect || f.Base != xdata.RSP && f.Base != xdata.RBP || f.Offset != int64(int32(f.Offset)) {
		return p
	}
	low, high := int64(-8), int64(0)
	for _, save := range r.Saves {
		switch save = r.FromCFA(save); {
		case save.Where == rule.Lost:
			p.lost |= 1 << save.Reg
		case save.Where != rule.InMemory || save.Base != rule.CFA:
			return p
		default:
			low, high = min(low, save.Offset), max(high, save.Offset+8+8*int64(save.Reg/xdata.XMM0))
		}
	}
	if high-low > math.MaxInt32 {
		return p
	}
	p.simple, p.below, p.span, p.loads = true, uint32(-low), uint32(high-low), make([]load, 0, len(r.Saves))
	for _, save := range r.Saves {
		if save.Where == rule.InMemory {
			p.loads = append(p.loads, load{uint32(r.FromCFA(save).Offset - low), save.Reg})
			p.restored |= 1 << save.Reg
		}
	}
	return p
}

// needsOtherRegisters reports whether the frame, or RBP, depends on more than RSP and RBP.
func (p *plan) needsOtherRegisters() bool {
	other := func(reg xdata.Reg) bool { return reg != xdata.RSP && reg != xdata.RBP && reg != rule.CFA }
	rbp, saved := p.Find(xdata.RBP)
	return other(p.Frame.Base) || saved && rbp.Where != rule.Lost && other(rbp.Base) ||
		p.otherwise != nil && p.otherwise.needsOtherRegisters()
}
