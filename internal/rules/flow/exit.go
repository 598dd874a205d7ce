package flow

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

const maxExitSteps = 1 << 15

// Evidence is how well the way that code leaves shows its frame.
type Evidence uint8

// The degrees of evidence.
const (
	NoEvidence Evidence = iota
	Doubtful            // only after a call that may not return, or exits disagree
	Dispatches          // only by jumps through registers, taken for tail calls
	Proven              // by a return or a tail call, and all such exits agree
)

// ToExit follows the code from rva until it leaves, and makes r the rule that
// its way of leaving implies at rva. Beyond gives the rule where it goes Elsewhere.
func (a *Analysis) ToExit(p Program, rva uint32, beyond func(rva uint32) *rule.Rule, r *rule.Rule) Evidence {
	a.program, a.toExit, a.budget = p, true, maxExitSteps
	cutOff := a.run(rva, (*State).reset) != nil

	best, disputed := NoEvidence, false
	var candidate rule.Rule
	for n, s := range a.All() {
		evidence := a.ruleFromExit(n, s, beyond, &candidate)
		if s.doubtful {
			evidence = min(evidence, Doubtful)
		}
		switch {
		case evidence > best:
			best, disputed, *r = evidence, false, candidate.Clone()
		case evidence < best || evidence == NoEvidence:
		case candidate.Frame.Base == r.Frame.Base && candidate.Frame != r.Frame:
			disputed = true
		case candidate.Frame == r.Frame:
			recoverLost(r, &candidate)
		}
	}
	if disputed || cutOff && best < Proven {
		return min(best, Doubtful)
	}
	return best
}

// recoverLost takes from another exit the places that one exit could not tell.
func recoverLost(r, other *rule.Rule) {
	for i, save := range r.Saves {
		if known, ok := other.Find(save.Reg); ok && save.Where == rule.Lost {
			r.Saves[i] = known
		}
	}
}

func (a *Analysis) ruleFromExit(n *Node, s *State, beyond func(uint32) *rule.Rule, r *rule.Rule) Evidence {
	leaf := rule.Leaf()
	there, evidence := &leaf, Proven
	switch n.Exit {
	case Returns:
		leaf.Machine = n.Op == x86.ReturnFromInterrupt
	case Leaves:
		s, there = a.StateAfter(n, s), beyond(n.Target())
	case Unresolved:
		target := a.operand(s, n)
		if popped, ok := a.loadedFrom(target); ok && popped.plus(8) == s.sp() {
			s = a.StateAfter(n, s) // "pop rcx; jmp rcx" is a return
			a.push(s, target)
		} else if n.Size != 8 && n.Mem.Base != x86.RIP {
			evidence = Dispatches
		}
	default:
		return NoEvidence
	}
	if there == nil || !a.compose(s, there, r) {
		return NoEvidence
	}
	return evidence
}

func (a *Analysis) loadedFrom(v value) (value, bool) {
	if v.symbol < firstLoad || v.offset != 0 {
		return value{}, false
	}
	return a.loads[v.symbol-firstLoad], true
}

// compose makes r the rule at the start, given the state at an exit and the rule that holds there.
func (a *Analysis) compose(s *State, there, r *rule.Rule) bool {
	*r = rule.Rule{Saves: r.Saves[:0], Machine: there.Machine}
	home, ok := a.loadedFrom(a.load(s, s.regs[there.Frame.Base].plus(there.Frame.Offset-8), 8))
	if !ok {
		return false
	}
	cfa := home.plus(8)
	anchor := cfa
	if copied, ok := a.loadedFrom(value{symbol: cfa.symbol}); ok {
		anchor, r.Frame.Indirect, r.Frame.Addend = copied, true, int64(cfa.offset)
	}
	r.Frame.Offset = int64(anchor.offset)
	if r.Frame.Base, ok = anchor.register(); !ok {
		return false
	}
	for reg := range Registers(Nonvolatile) {
		v := s.regs[reg]
		if save, ok := there.Find(reg); ok {
			v = a.load(s, s.place(save), sizeOf(reg))
		}
		if v != initial(reg) {
			r.Saves = append(r.Saves, a.source(reg, v, cfa))
		}
	}
	return r.Frame.Base != xdata.RSP || r.Frame.Indirect || r.Frame.Offset >= 8
}

// source says where the value that a register has at an exit lies at the start.
func (a *Analysis) source(reg xdata.Reg, v, cfa value) rule.Save {
	if base, ok := v.register(); ok {
		return rule.Save{Reg: reg, Where: rule.InRegister, Base: base, Offset: int64(v.offset)}
	}
	if at, ok := a.loadedFrom(v); ok {
		if at.symbol == cfa.symbol {
			return rule.Save{Reg: reg, Base: rule.CFA, Offset: int64(at.offset) - int64(cfa.offset)}
		}
		if base, ok := at.register(); ok && (base == xdata.RSP || base == xdata.RBP) {
			return rule.Save{Reg: reg, Base: base, Offset: int64(at.offset)}
		}
	}
	return rule.Save{Reg: reg, Where: rule.Lost}
}
