package variable

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/xdata"
)

// Debug information gives a stack slot to a variable for its whole scope, which begins before
// its declaration. This file searches back from a frame's instruction for the store that filled the slot.

const (
	homeSize     = 32      // of the slots above the return address, for the four arguments that come in registers
	maxGraphWork = 1 << 22 // for all the variables at one point
)

// A slot is a piece of the stack.
type slot struct {
	offset, size int64
	realigned    bool // the offset is from an RSP that was aligned, and not from the CFA
}

func (s slot) overlaps(other slot) bool {
	return s.realigned == other.realigned && s.offset < other.offset+other.size && other.offset < s.offset+s.size
}

// A step is one instruction.
type step struct {
	fills slot // what it stores to or takes the address of; of size 0 if nothing
	saves bool // what it stores is a register of the caller's
	from  []uint32
}

// A graph is a function's control flow, backwards.
type graph struct {
	steps       map[uint32]*step // nil if the code could not be followed from its entry to the point
	entry, here uint32
	depths      map[xdata.Reg]int64 // here, of the registers that point into the stack
	changed     uint64              // here, the nonvolatile registers that do not hold the caller's value
	work        int
}

func readGraph(code Code, at Point) (*graph, table.Phase) {
	g := &graph{entry: code.Start}
	if code.Table == nil {
		return g, table.Body
	}
	var f resolve.Function
	if entry, listed := code.Table.Lookup(at.RVA); listed {
		primary, err := table.Primary(code.Table, entry)
		if err != nil {
			return g, table.Body
		}
		g.entry = primary.Begin
	}
	err := f.Follow(code.Table, g.entry)
	g.work = f.Steps
	// GCC's .cold parts start with the frame made, and with its slots filled elsewhere.
	first, firstErr := f.AnswerAt(g.entry)
	if err == nil && firstErr == nil && first.IsLeaf() {
		g.read(&f, at)
	}
	answer, err := f.AnswerAt(at.RVA)
	switch {
	case err != nil:
		return g, table.Body
	case at.InCall && answer.Phase == table.Epilog: // the last byte of a call may look like a return
		return g, table.Body
	}
	return g, answer.Phase
}

func (g *graph) read(f *resolve.Function, at Point) {
	steps, reached := map[uint32]*step{}, false
	stepAt := func(rva uint32) *step {
		if steps[rva] == nil {
			steps[rva] = &step{}
		}
		return steps[rva]
	}
	link := func(from, to uint32) { stepAt(to).from = append(stepAt(to).from, from) }
	var dispatches, framePointers []uint32
	for n, state := range f.All() {
		s := stepAt(n.RVA)
		s.fills, s.saves = filledBy(n, state)
		if n.Dst == xdata.RBP && !n.Stores {
			framePointers = append(framePointers, n.RVA)
		}
		if n.Op == x86.JumpVia {
			dispatches = append(dispatches, n.RVA)
		}
		if n.Op == x86.Jump || n.Op == x86.Branch {
			link(n.RVA, n.Target())
		}
		if fallsThrough(n) {
			link(n.RVA, n.End())
		}
		if n.RVA <= at.RVA && at.RVA < n.End() {
			reached = !n.Assumed
			g.note(n.RVA, state)
		}
	}
	if !reached {
		return
	}
	for _, rva := range framePointers { // "lea rbp, [rsp+0x20]" in a prolog is not about the variable there
		if answer, err := f.AnswerAt(rva); err == nil && answer.Phase == table.Prolog {
			steps[rva].fills = slot{}
		}
	}
	for rva, s := range steps { // what nothing else leads to is a case of a switch
		if len(s.from) == 0 && rva != g.entry {
			s.from = dispatches
		}
	}
	g.steps = steps
}

func fallsThrough(n *flow.Node) bool {
	ends := n.Op == x86.Jump || n.Op == x86.JumpVia || n.Op == x86.Trap
	return n.Op == x86.Branch || (!ends && n.Exit == flow.Stays)
}

func (g *graph) note(rva uint32, state *flow.State) {
	g.here, g.changed, g.depths = rva, state.Changed(), map[xdata.Reg]int64{}
	for _, reg := range []xdata.Reg{xdata.RSP, xdata.RBP} {
		if depth, known := state.Depth(reg); known {
			g.depths[reg] = depth
		}
	}
}

// filledBy returns the slot that an instruction stores to, or whose address it takes so that other code may.
func filledBy(n *flow.Node, state *flow.State) (filled slot, saves bool) {
	base, offset, size := n.Mem.Base, int64(n.Mem.Disp), max(int64(n.Size), 1)
	moves := n.Op == x86.Move || n.Op == x86.MoveImm
	switch {
	case n.Op == x86.Move && n.Src == xdata.RBP && n.Dst != x86.None: // mov rcx, rbp
		base, offset, size = xdata.RBP, 0, 1
	case !n.Mem.Known:
		return slot{}, false
	case n.Op == x86.Lea:
		size = 1
	case moves && n.Dst == x86.None:
		saves = n.Op == x86.Move && holdsCallers(n.Src, state.Changed())
	case !n.Stores:
		return slot{}, false
	}
	if base > xdata.R31 {
		return slot{}, false
	}
	if depth, known := state.Depth(base); known {
		return slot{offset - depth, size, false}, saves
	}
	if base == xdata.RSP {
		return slot{offset, size, true}, saves
	}
	return slot{}, false
}

func holdsCallers(reg xdata.Reg, changed uint64) bool { return (flow.Nonvolatile&^changed)>>reg&1 != 0 }

// slotOf returns a variable's slot, if it has one in the function's own frame.
func (g *graph) slotOf(v *Variable) (slot, bool) {
	const largest = 1 << 31
	if g.steps == nil || v.Type == nil {
		return slot{}, false
	}
	s := slot{offset: v.Place.Offset, size: int64(min(max(v.Type.Size, 1), largest))}
	if v.Place.Indirect {
		s.size = 8
	}
	if v.Place.Kind != AtRegister {
		return s, v.Place.Kind == AtCFA
	}
	depth, known := g.depths[v.Place.Register]
	s.offset, s.realigned = s.offset-depth, !known
	return s, known || v.Place.Register == xdata.RSP
}

// objection returns the reason why a variable's place may not hold its value, or "".
func (g *graph) objection(v *Variable) string {
	if g.steps != nil && v.Place.Kind == InRegister && holdsCallers(v.Place.Register, g.changed) {
		// MSVC lets a range run on past "mov rbx, [rsp+0x30]" before an epilog.
		return "its register holds the caller's value"
	}
	s, ok := g.slotOf(v)
	switch {
	case !ok && (v.NeedsStore || len(v.Rivals) > 0):
		return needsImage
	case !ok, !s.realigned && s.offset >= homeSize && v.Parameter: // the caller has stored it
		return ""
	}
	return g.searchStore(v, s)
}

// searchStore follows every path backwards until it fills the slot.
func (g *graph) searchStore(v *Variable, s slot) string {
	// A loop that fills an array might, for all that is known here, never run. So one path is enough for those.
	needsEveryPath := !v.Type.isAggregate() || v.Place.Indirect
	filled, seen, pending := false, map[uint32]bool{}, []uint32{g.here}
	for len(pending) > 0 {
		rva := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if rva == g.entry && needsEveryPath {
			return notAssigned
		}
		g.work += 1 + len(g.steps[rva].from)
		if g.work > maxGraphWork {
			return "its function is too large to confirm its place on the stack"
		}
		for _, before := range g.steps[rva].from {
			step := g.steps[before]
			switch {
			case seen[before]:
			case step.fills.size == 0 || !step.fills.overlaps(s):
				pending = append(pending, before)
			case step.saves:
				return notAssigned
			case slices.ContainsFunc(v.Rivals, func(r symbol.Range) bool { return r.Contains(before) }):
				return SlotShared
			default:
				filled = true
			}
			seen[before] = true
		}
	}
	if !filled {
		return notAssigned
	}
	return ""
}
