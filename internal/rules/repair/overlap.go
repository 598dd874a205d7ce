package repair

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/table"
)

// dropOverlaps gives up each repair with an entry that would overlap another. Groups share no instruction,
// but one may start inside another's, or in the padding that another spans.
func (p *Plan) dropOverlaps(t *table.Table) {
	type claim struct {
		Range
		repair int
	}
	var claims []claim
	for i := range p.Repairs {
		for _, e := range p.Repairs[i].Add {
			claims = append(claims, claim{e.Range, i})
		}
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return cmp.Compare(a.Begin, b.Begin) })
	dropped := map[uint32]bool{}
	var taken uint32
	for _, c := range claims {
		r := &p.Repairs[c.repair]
		switch {
		case dropped[r.Function]:
		case c.Begin < taken || r.meetsOtherEntry(t, c.Range):
			dropped[r.Function] = true
			p.Left = append(p.Left, Left{
				Function: r.Function, Address: c.Begin,
				Reason: "its entry would overlap another function's", Mend: "Give each function bytes of its own.",
			})
		default:
			taken = c.End
		}
	}
	p.Repairs = slices.DeleteFunc(p.Repairs, func(r Repair) bool { return dropped[r.Function] })
}

// meetsOtherEntry reports whether a range overlaps an entry that the repair does not remove.
func (r *Repair) meetsOtherEntry(t *table.Table, added Range) bool {
	first, _ := t.Search(added.Begin)
	for _, entry := range t.Entries()[first:] {
		if entry.Begin >= added.End {
			break
		}
		if !hasEntry(r.Remove, entry) {
			return true
		}
	}
	return false
}
