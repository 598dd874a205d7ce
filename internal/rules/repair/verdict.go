package repair

import (
	"cmp"
	"fmt"
	"math/bits"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A flaw is how a rule is untrue at one point.
type flaw struct {
	frame     bool
	registers uint64
}

func (f flaw) isWorseThan(other flaw) bool {
	if f.frame || other.frame {
		return f.frame && !other.frame
	}
	return bits.OnesCount64(f.registers) > bits.OnesCount64(other.registers)
}

// flawOf tests a rule at a point. A register that the code has not saved is the code's fault, and not the rule's.
// With thorough, it also counts what check lets pass: a slot below RSP, and a save that only a callee needs.
func (p *point) flawOf(r *rule.Rule, thorough bool) flaw {
	d := p.state.Compare(r)
	if d.Frame {
		return flaw{frame: true}
	}
	f := flaw{registers: d.Misplaced & flow.Nonvolatile}
	// A callee may change a volatile register, unless the code has nothing else to find its frame by.
	if thorough && p.IsCall() && r.Frame.Base != xdata.RSP && !r.Frame.Base.Nonvolatile() {
		f.registers |= 1 << r.Frame.Base
	}
	if d.Unsaved == 0 && !thorough {
		return f
	}
	for reg := range flow.Registers(flow.Nonvolatile) {
		_, described := r.Find(reg)
		_, saved := p.state.Saved(reg)
		// Assembly saves the registers that its private helpers change.
		needed := d.Unsaved&(1<<reg) != 0 || (thorough && p.IsCall() && !described)
		if (needed && saved && p.kept&(1<<reg) != 0) || (thorough && described && !saved) {
			f.registers |= 1 << reg
		}
	}
	return f
}

// A verdict counts the points of a group at which Windows goes wrong.
type verdict struct {
	frames, registers int
	first             *point // with a wrong frame, or else a wrong register
}

func (v verdict) isTrue() bool { return v.frames == 0 && v.registers == 0 }

func (v verdict) compare(other verdict) int {
	return cmp.Or(cmp.Compare(v.frames, other.frames), cmp.Compare(v.registers, other.registers))
}

// judge applies a table at each point, and at the return address of each call that does not return.
func (g *group) judge(t *table.Table) verdict {
	var v verdict
	windows := unwinder{table: t}
	for i := range g.points {
		p := &g.points[i]
		f := windows.flawAt(p.RVA, p)
		if p.Exit == flow.NoReturn && f == (flaw{}) {
			f = windows.flawAt(p.End(), p)
		}
		switch {
		case f.frame:
			if v.frames == 0 {
				v.first = p
			}
			v.frames++
		case f.registers != 0:
			v.first = cmp.Or(v.first, p)
			v.registers++
		}
	}
	return v
}

// An unwinder finds Windows' rules in a table.
type unwinder struct {
	table    *table.Table
	fragment table.Fragment
	loaded   bool
}

func (u *unwinder) flawAt(rva uint32, p *point) flaw {
	if !u.loaded || !u.fragment.Entry.Contains(rva) {
		entry, listed := u.table.Lookup(rva)
		if !listed {
			return p.flawOf(new(rule.Leaf()), false)
		}
		u.loaded = u.fragment.Load(u.table, entry) == nil
	}
	if !u.loaded {
		return flaw{frame: true}
	}
	answer, err := u.fragment.At(rva)
	if err != nil {
		return flaw{frame: true}
	}
	return p.flawOf(&answer.Rule, false)
}

// explain says why no record is true at a point.
func (p *point) explain(frameIsWrong bool) Left {
	const mendJump = "Keep its target in the same function, and leave REX.W off an indirect jump."
	left := Left{Address: p.RVA}
	var actual rule.Rule
	known := p.state.Rule(&actual)
	isFixed := actual.Frame.Base == xdata.RSP && !actual.Frame.Indirect
	switch {
	case !frameIsWrong:
		left.Reason = fmt.Sprintf("no record can say where the registers are saved here (%s)", &actual)
		left.Mend = "Save them before RSP is copied or aligned."
	case !known:
		left.Reason = "nothing here tells where the return address is"
		left.Mend = "Push rbp and copy RSP to it before RSP is aligned or replaced."
	case actual.Popped:
		left.Reason = fmt.Sprintf("the return address is in %s, which no record can say", actual.ReturnIn)
		left.Mend = "Return with ret."
	case p.Exit == flow.NoReturn:
		left.Reason, left.Mend = "the return address of this call belongs to other code", "Put an int3 after the call."
	case p.Op == x86.JumpVia || p.Op == x86.Jump:
		left.Reason = "Windows takes this jump for a tail call"
		left.Mend = mendJump
	case isFixed && actual.Frame.Offset%wordSize != 0:
		left.Reason = fmt.Sprintf("the frame is %s, which is no multiple of 8", actual.Frame)
		left.Mend = "Round the size up."
	case isFixed && mayBeInEpilog(p):
		left.Reason, left.Mend = "Windows takes this for an epilog, and the jump after it for a tail call", mendJump
	case isFixed:
		left.Reason = "its record is untrue here, but a new one would be untrue of more"
		left.Mend = "Correct the directives in its source."
	default:
		left.Reason = fmt.Sprintf("the frame is known only as %s, which no record can say here", actual.Frame)
		left.Mend = fmt.Sprintf("Keep the old RSP in a nonvolatile register, such as rbp, not in %s.", actual.Frame.Base)
	}
	return left
}
