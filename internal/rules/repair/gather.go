package repair

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file finds the functions to repair, and the true state at each of their instructions.

const (
	maxPoints     = 1 << 24 // in all functions
	stepsPerByte  = 64
	maxInnerDepth = 8 // of inner routines that call each other
	leastSteps    = 1 << 23
)

// A point is an instruction with the state before it.
type point struct {
	x86.Inst
	RVA     uint32
	Exit    flow.Exit
	isStart bool
	state   *flow.State
	kept    uint64 // the registers that its function hands back unchanged
}

// End returns the RVA of the next instruction.
func (p *point) End() uint32 { return p.RVA + uint32(p.Len) }

// A gatherer follows functions, and puts those that share code into one group.
type gatherer struct {
	table   *table.Table // with an empty record in the place of each that cannot be read
	options Options
	code    resolve.Function
	budget  int64

	fragments map[uint32][]xdata.Function // of each function, by its start, as they are stored
	pending   []Fault
	seen      map[uint32]bool
	inner     map[uint32]bool   // the starts of inner routines
	data      map[uint32]bool   // the addresses that known code reads or writes
	owner     map[uint32]*group // by the address of each point
	groups    []*group
	left      []Left
}

func newGatherer(t *table.Table, faults []Fault, options Options) *gatherer {
	g := &gatherer{
		options: options, budget: leastSteps,
		fragments: map[uint32][]xdata.Function{}, seen: map[uint32]bool{}, owner: map[uint32]*group{},
		inner: map[uint32]bool{}, data: map[uint32]bool{},
	}
	readable := &overlay{t, slices.Clone(t.Entries()), []byte{1, 0, 0, 0}}
	var fragment table.Fragment
	var counted uint32 // entries may overlap, and each byte earns its steps once
	for i, entry := range t.Entries() {
		start := entry.Begin
		if fragment.Load(t, entry) != nil || fragment.BodyErr() != nil {
			readable.entries[i].UnwindInfo = recordsAt
		} else {
			start = fragment.Primary().Begin
		}
		g.fragments[start] = append(g.fragments[start], entry)
		begin := max(entry.Begin, counted)
		size := min(max(entry.End, begin)-begin, uint32(len(t.Bytes(begin))))
		g.budget += stepsPerByte * int64(size)
		counted = begin + size
	}
	for _, r := range options.Search {
		g.budget += stepsPerByte * int64(r.End-r.Begin)
	}
	g.table = table.Sorted(readable)
	g.code.Starts = map[uint32]bool{}
	for _, fault := range faults {
		if entry, listed := g.table.Lookup(fault.Function); listed {
			primary, _ := table.Primary(g.table, entry)
			fault.Function = primary.Begin
		} else {
			g.code.Starts[fault.Function] = true
		}
		g.pending = append(g.pending, fault)
	}
	// A fault of form comes first, since a function is taken up only once.
	slices.SortFunc(g.pending, func(a, b Fault) int {
		return cmp.Or(cmp.Compare(a.Function, b.Function), cmp.Compare(rank(b.OfForm), rank(a.OfForm)))
	})
	return g
}

func rank(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (g *gatherer) gatherAll() []*group {
	g.gatherPending()
	for _, r := range g.options.Search {
		g.search(r)
	}
	return slices.DeleteFunc(g.groups, func(group *group) bool { return group.mergedInto != nil })
}

func (g *gatherer) gatherPending() {
	for len(g.pending) > 0 {
		fault := g.pending[0]
		g.pending = g.pending[1:]
		if !g.seen[fault.Function] {
			g.seen[fault.Function] = true
			g.gather(fault, true)
		}
	}
}

func (g *gatherer) spent() bool { return g.code.Work > g.budget || len(g.owner) > maxPoints }

func (g *gatherer) leave(function, address uint32, reason, mend string) {
	g.left = append(g.left, Left{Function: function, Address: address, Reason: reason, Mend: mend})
}

// gather follows one function. If its start is not sure, whatever is odd about it shows that it is none.
func (g *gatherer) gather(fault Fault, isSure bool) {
	start := fault.Function
	if !g.mayReplace(start) {
		return
	}
	if g.spent() || g.follow(start) != nil {
		g.leave(start, start, "there is too much code to follow", "Split the function, or repair the file in parts.")
		return
	}
	if isSure {
		g.noteData()
	} else if g.isData(start) {
		return
	}
	if rva, found := g.handMadeFrame(); found {
		g.leave(start, rva, "its record names a frame on another stack, and may be right", "Check it by hand.")
		return
	}
	found := &group{function: start, ofForm: fault.OfForm, old: slices.Clone(g.fragments[start])}
	owned := map[uint32]bool{}
	for _, entry := range found.old {
		owned[entry.Begin] = true
	}
	kept := flow.Nonvolatile
	var callees []Fault
	var last *flow.State
	var dispatches []Left
	for n, state := range g.code.All() {
		if n.Assumed && n.Exit == flow.Undecodable {
			continue
		}
		if reason, mend := g.obstacleAt(n, state); reason != "" {
			if isSure {
				g.leave(start, n.RVA, reason, mend)
			}
			return
		}
		if n.LeavesBalanced() && !n.Assumed {
			kept &^= g.code.StateAfter(n, state).Changed()
		}
		if _, listed := g.table.Lookup(n.LeavesFor()); !listed && (n.Op == x86.Call || n.Exit == flow.Leaves) {
			callees = append(callees, Fault{Function: n.LeavesFor()})
		}
		if g.hidesCases(n, state) {
			dispatches = append(dispatches, Left{
				Function: start, Address: n.RVA, Unchecked: true,
				Reason: "the targets of this jump are not known, so code that only it leads to gets no entry",
				Mend:   "Bound the index with cmp and ja just before the jump, or write the directives by hand.",
			})
		}
		if g.owns(found, owned, n.RVA) {
			last = state.Snapshot(last)
			isStart := n.RVA == start || g.inner[n.RVA]
			found.points = append(found.points, point{Inst: n.Inst, RVA: n.RVA, Exit: n.Exit, isStart: isStart, state: last})
		}
	}
	for i := range found.points {
		found.points[i].kept = kept
	}
	g.pending, g.left = append(g.pending, callees...), append(g.left, dispatches...)
	g.add(found)
}

// mayReplace reports whether a function's entries, if it has any, can be written anew.
func (g *gatherer) mayReplace(start uint32) bool {
	entry, listed := g.table.Lookup(start)
	if !listed {
		return g.table.Executable(start) && !g.table.IsARM64(start)
	}
	var fragment table.Fragment
	switch {
	case entry.Begin != start || fragment.Load(g.table, entry) != nil:
		return false
	case slices.ContainsFunc(g.fragments[start], g.hasHandler):
		g.leave(start, start, "its handler may depend on its record", "Correct the directives in its source.")
		return false
	case fragment.InGoABI():
		// Go's runtime switches stacks in the code that this record is untrue of.
		return false
	}
	// Only the function that it is a part of can tell the frame at the start of any other.
	return fragment.StartsFunction()
}

func (g *gatherer) hasHandler(entry xdata.Function) bool {
	const handlerFlags = xdata.FlagExceptionHandler | xdata.FlagUnwindHandler
	direct, err := table.Direct(g.table, entry)
	header := g.table.Bytes(direct.UnwindInfo)
	return err == nil && len(header) > 0 && xdata.Flags(header[0]>>3)&handlerFlags != 0
}

// owns reports whether an address is the function's to describe. It takes on the entry of a part that it jumps to.
// Owned has the answer for each entry that has been met, by its begin.
func (g *gatherer) owns(found *group, owned map[uint32]bool, rva uint32) bool {
	entry, listed := g.table.Lookup(rva)
	if !listed {
		return true
	}
	if answer, met := owned[entry.Begin]; met {
		return answer
	}
	own := g.fragments[entry.Begin]
	isPart := len(own) == 1 && !g.hasHandler(own[0]) && !g.code.StartsFunction(g.table, rva) && g.coversAll(entry)
	if isPart {
		found.old = append(found.old, own[0])
	}
	owned[entry.Begin] = isPart
	return isPart
}

// coversAll reports whether the function that is being followed reaches all the code of an entry.
func (g *gatherer) coversAll(entry xdata.Function) bool {
	for range g.code.Unreached(flow.Place{Begin: entry.Begin, End: entry.End, Relation: flow.Detached}) {
		return false
	}
	return true
}

// add takes on a group, and merges into it those that it shares code with.
func (g *gatherer) add(found *group) {
	g.groups = append(g.groups, found)
	own := found.points
	found.points = nil
	for _, p := range own {
		other := g.owner[p.RVA].last()
		if other == nil {
			g.owner[p.RVA], found.points = found, append(found.points, p)
			continue
		}
		if other != found {
			found.absorb(other)
		}
		if p.isStart {
			found.starts = append(found.starts, p.RVA)
		}
	}
}
