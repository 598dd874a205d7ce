package repair

import (
	"cmp"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// A group is the functions that share some code.
type group struct {
	function   uint32 // the first of them
	points     []point
	starts     []uint32 // of the functions that lie on another one's path
	old        []xdata.Function
	ofForm     bool
	mergedInto *group
}

// last returns the group that g has become a part of. It may be nil.
func (g *group) last() *group {
	for g != nil && g.mergedInto != nil {
		if next := g.mergedInto; next.mergedInto != nil {
			g.mergedInto = next.mergedInto
		}
		g = g.mergedInto
	}
	return g
}

func (g *group) absorb(other *group) {
	if len(other.points) > len(g.points) { // copy the smaller
		g.points, other.points = other.points, g.points
	}
	g.function, g.ofForm = min(g.function, other.function), g.ofForm || other.ofForm
	g.points = append(g.points, other.points...)
	g.starts, g.old = append(g.starts, other.starts...), append(g.old, other.old...)
	*other = group{mergedInto: g}
}

// sort puts the points in order, and drops any that starts inside the one before it.
func (g *group) sort() {
	slices.SortFunc(g.points, func(a, b point) int { return cmp.Compare(a.RVA, b.RVA) })
	slices.Sort(g.starts)
	kept := g.points[:0]
	for _, p := range g.points {
		if _, found := slices.BinarySearch(g.starts, p.RVA); found {
			p.isStart = true
		}
		if len(kept) == 0 || p.RVA >= kept[len(kept)-1].End() {
			kept = append(kept, p)
		}
	}
	g.points = kept
	slices.SortFunc(g.old, compareEntries)
	g.old = slices.Compact(g.old)
}

func compareEntries(a, b xdata.Function) int {
	return cmp.Or(cmp.Compare(a.Begin, b.Begin), cmp.Compare(a.End, b.End), cmp.Compare(a.UnwindInfo, b.UnwindInfo))
}

func hasEntry(sorted []xdata.Function, entry xdata.Function) bool {
	_, found := slices.BinarySearchFunc(sorted, entry, compareEntries)
	return found
}

// plan adds the group's repair to a plan if that is truer than what it has, and notes what is left.
func (g *group) plan(t *table.Table, options Options, plan *Plan) {
	g.sort()
	before := g.judge(t)
	if before.isTrue() && !g.ofForm {
		return
	}
	best, after := g.describe(t, options)
	switch order := after.compare(before); {
	case order < 0, order == 0 && g.ofForm && best != nil:
		plan.Repairs = append(plan.Repairs, *best)
	case order > 0:
		after = before
	default:
		// The old entries stay. The new ones are no truer, but where they go wrong shows the cause.
	}
	if after.isTrue() {
		return
	}
	left := after.first.explain(after.frames > 0)
	if options.DocumentedOnly {
		if _, free := g.describe(t, Options{}); free.compare(after) < 0 {
			left.Reason, left.Mend = "only a form that Windows does not document is true here", "Allow such forms."
		}
	}
	left.Function = g.function
	plan.Left = append(plan.Left, left)
}

// describe returns the truest repair and, of those that are as true, the plainest.
func (g *group) describe(t *table.Table, options Options) (*Repair, verdict) {
	var best *Repair
	bestVerdict := verdict{frames: math.MaxInt}
	consider := func(r *Repair) {
		described := tableOf(t, r)
		if described == nil {
			return
		}
		v := g.judge(described)
		if best == nil || cmp.Or(v.compare(bestVerdict), cmp.Compare(r.Forms, best.Forms), len(r.Add)-len(best.Add)) < 0 {
			best, bestVerdict = r, v
		}
	}
	for _, eager := range []bool{true, false} {
		s := splitter{table: t, group: g, eager: eager, documentedOnly: options.DocumentedOnly}
		pieces := s.split()
		consider(g.repairOf(pieces))
		if !bestVerdict.isTrue() && !options.DocumentedOnly {
			consider(g.chain(pieces))
		}
		if bestVerdict.registers == 0 || options.DocumentedOnly {
			continue
		}
		for _, plain := range []*Repair{g.repairOf(pieces), g.chain(pieces)} {
			if r := g.withAlignedSaves(plain); r != nil {
				consider(r)
			}
		}
	}
	return best, bestVerdict
}

// repairOf gives each piece an entry of its own.
func (g *group) repairOf(pieces []piece) *Repair {
	r := &Repair{Function: g.function, Remove: g.old}
	for i := range pieces {
		r.Add = append(r.Add, Entry{Range: pieces[i].Range, Info: pieces[i].info()})
		r.Forms |= pieces[i].forms()
	}
	return r
}

// chain makes the pieces parts of one function. Otherwise Windows takes a jump from one to another
// for a tail call. Their parent is a function's first instruction, whose record has nothing to add to theirs.
func (g *group) chain(pieces []piece) *Repair {
	r, parent := &Repair{Function: g.function, Remove: g.old, Forms: ChainedAllocation}, -1
	var chained []int
	for _, p := range pieces {
		if p.first.isStart {
			if parent < 0 {
				parent = len(r.Add)
			}
			r.Add = append(r.Add, Entry{Range: Range{p.Begin, p.first.End()}, Info: xdata.Info{Version: 1}})
			p = p.from(p.first.End())
		}
		if p.Begin < p.End {
			chained = append(chained, len(r.Add))
			r.Add = append(r.Add, Entry{Range: p.Range, Info: p.info()})
			r.Forms |= p.forms()
		}
	}
	for _, i := range chained {
		if parent >= 0 {
			r.Add[i].Info.Flags, r.Add[i].Parent = xdata.FlagChained, parent
		}
	}
	return r
}
