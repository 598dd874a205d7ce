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

// followToExit is ToExit without the memo.
func (a *Analysis) followToExit(p Program, rva uint32, beyond func(rva uint32) *rule.Rule, r *rule.Rule) Evidence {
	a.program, a.toExit, a.budget = p, true, maxExitSteps
	cutOff := a.run(rva, (*State).reset) != nil

	best, exitsDisagree := NoEvidence, false
	var candidate rule.Rule
	for replay := a.Replay(); replay.Next(); {
		if !replay.Node.Exit.GoesOn() {
			continue
		}
		switch evidence := a.ruleFromExit(replay.Node, replay.State(), beyond, &candidate); {
		case evidence == NoEvidence || evidence < best: // it has nothing to add
		case evidence > best:
			best, exitsDisagree, *r = evidence, false, candidate.Clone()
		case candidate.SameFrame(r):
			recoverLost(r, &candidate)
		case candidate.Frame.Base == r.Frame.Base: // by different registers, both may be true
			exitsDisagree = true
		}
	}
	mayHaveMissedBetter := cutOff && best < Proven
	a.CutShort = a.CutShort || mayHaveMissedBetter
	if exitsDisagree || mayHaveMissedBetter {
		return min(best, Doubtful)
	}
	return best
}

// MayAlias reports whether the last ToExit may have started in a prolog that saves a register by one base, where
// the epilog restores it by another: "mov [r11+8], rbx" and "mov rbx, [rsp+0x30]". It cannot see that these are one
// slot, which has yet to be written.
func (a *Analysis) MayAlias() bool { return a.mayAlias }

// A firstStore is how a run to the exits has stored a register's first value.
type firstStore struct {
	base   symbol
	pushed bool
}

// recoverLost takes from another exit the places that one exit could not tell.
func recoverLost(r, other *rule.Rule) {
	for i, save := range r.Saves {
		if known, ok := other.Find(save.Reg); ok && save.Where == rule.Lost {
			r.Saves[i] = known
		}
	}
}

// ruleFromExit makes r the rule at the start that one exit implies.
func (a *Analysis) ruleFromExit(n *Node, s *State, beyond func(uint32) *rule.Rule, r *rule.Rule) Evidence {
	leaf := rule.Leaf()
	there, evidence := &leaf, Proven
	switch n.Exit {
	case Returns:
		leaf.Machine = n.Op == x86.ReturnFromInterrupt
	case Leaves:
		if a.StopAtCalls && n.LeavesFor() == n.End() {
			return NoEvidence // padding or data has run off the end of its function
		}
		s, there = a.StateAfter(n, s), beyond(n.LeavesFor())
	default:
		s, evidence = a.leaveByPointer(n, s)
	}
	if there == nil || !a.compose(s, there, r) {
		return NoEvidence
	}
	// A register may as well hold where a jump goes: "push rax; ret" is how a retpoline or a hook leaves.
	if s.paddedCalls > 0 || (r.Popped && s.Called()) {
		return Doubtful
	}
	return evidence
}

// leaveByPointer returns the state in which an indirect jump hands the return address on.
func (a *Analysis) leaveByPointer(n *Node, s *State) (*State, Evidence) {
	target := a.operand(s, n)
	if from, ok := a.loadedFrom(target); ok && from.plus(wordSize) == s.sp() {
		// "pop rcx; jmp rcx" is a return, in V8 and under MSVC's /Qspectre-load.
		s = a.StateAfter(n, s)
		a.push(s, n, target)
		return s, Proven
	}
	// Compilers mark a tail call by REX.W, and "jmp [rip+import]" always is one. Any other may be a switch.
	if n.Size == wordSize || n.Mem.Base == x86.RIP {
		return s, Proven
	}
	return s, Dispatches
}

// compose makes r the rule at the start, given the state at an exit and the rule that holds there.
func (a *Analysis) compose(s *State, there, r *rule.Rule) bool {
	*r = rule.Rule{Saves: r.Saves[:0], Machine: there.Machine}
	cfaThere := s.regs[there.Frame.Base].plus(there.Frame.Offset)
	if there.Frame.Indirect {
		cfaThere = a.load(s, cfaThere, wordSize).plus(there.Frame.Addend)
	}
	returnsTo := a.load(s, cfaThere.plus(-wordSize), wordSize)
	var cfa value
	if home, ok := a.loadedFrom(returnsTo); ok {
		cfa = home.plus(wordSize)
	} else if reg, ok := returnsTo.register(); ok && returnsTo.offset == 0 && reg < xdata.XMM0 {
		// V8 drops a callee's arguments by "pop rcx; lea rsp, [rsp+r8*8]; push rcx; ret".
		r.Popped, r.ReturnIn, cfa = true, reg, initial(xdata.RSP)
	} else {
		return false
	}
	var ok bool
	r.Frame, ok = a.frameAtStart(cfa)
	if !ok {
		return false
	}
	for reg := range Registers(Nonvolatile) {
		v := s.regs[reg]
		if save, ok := there.Find(reg); ok && save.Base == rule.CFA {
			v = a.load(s, cfaThere.plus(save.Offset), sizeOf(reg))
		} else if ok {
			v = a.load(s, s.place(save), sizeOf(reg))
		}
		if v != initial(reg) {
			r.Saves = append(r.Saves, a.source(reg, v, cfa))
		}
	}
	belowRSP := r.Frame.Base == xdata.RSP && !r.Frame.Indirect && r.Frame.Offset < wordSize
	return !belowRSP || r.Popped
}

// frameAtStart says how to compute an address from the registers and the memory at the start.
func (a *Analysis) frameAtStart(address value) (rule.Frame, bool) {
	// Assembly that aligns its stack keeps the old RSP in the frame, and ends in "mov rsp, [rsp+0x40]; ret".
	if copyAt, ok := a.loadedFrom(value{symbol: address.symbol}); ok {
		base, ok := copyAt.register()
		return rule.Frame{Base: base, Indirect: true, Offset: int64(copyAt.offset), Addend: int64(address.offset)}, ok
	}
	base, ok := address.register()
	return rule.Frame{Base: base, Offset: int64(address.offset)}, ok
}

// source says where the value that a register has at an exit lies at the start.
func (a *Analysis) source(reg xdata.Reg, v, cfa value) rule.Save {
	if base, ok := v.register(); ok {
		return rule.Save{Reg: reg, Where: rule.InRegister, Base: base, Offset: int64(v.offset)}
	}
	if at, ok := a.loadedFrom(v); ok {
		if stored := a.firstStores[reg]; stored.base != unknown && stored.base != at.symbol {
			a.mayAlias = true
			if stored.pushed { // that is a save far more often than a spill
				return rule.Save{Reg: reg, Where: rule.Lost}
			}
		}
		if at.symbol == cfa.symbol {
			return rule.Save{Reg: reg, Base: rule.CFA, Offset: at.above(cfa)}
		}
		if base, ok := at.register(); ok && (base == xdata.RSP || base == xdata.RBP) {
			return rule.Save{Reg: reg, Base: base, Offset: int64(at.offset)}
		}
	}
	return rule.Save{Reg: reg, Where: rule.Lost}
}
