package pdb

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// Runs returns, in order, the rules at the entry and in the body of each function whose frame has one possible
// size. Prologs and last epilogs are left out, but earlier epilogs cannot be told from the body. It also counts
// the functions that it leaves out. The error is about the copies of tables; Functions reports other damage.
func (f *File) Runs() (runs []rule.Run, unknown int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, entry := range f.dbi.compilands {
		unit := f.readCompiland(entry)
		for _, c := range unit.chunks {
			found, ok := unit.frameOf(c)
			body := found.inBody()
			if !ok || len(body) != 1 {
				unknown++
				continue
			}
			if found.prologEnd() > 0 {
				runs = f.appendRun(runs, symbol.Range{Begin: c.Begin, End: c.Begin + 1}, rule.Leaf())
			}
			runs = f.appendRun(runs, found.bodyRange(), body[0])
		}
	}
	slices.SortStableFunc(runs, func(a, b rule.Run) int { return cmp.Compare(a.Rows[0].RVA, b.Rows[0].RVA) })
	var end uint32
	runs = slices.DeleteFunc(runs, func(run rule.Run) bool {
		isFolded := run.Rows[0].RVA < end
		end = max(end, run.End)
		return isFolded
	})
	return runs, unknown, f.wrap(f.tables().err)
}

// bodyRange returns the code from the end of the prolog to the start of the last epilog.
func (f *frame) bodyRange() symbol.Range {
	end := int64(f.End - f.Begin)
	switch {
	case f.locals == 0 && f.mostPushed() == 0:
	case !f.byLLVM && !f.isSeparated && f.bodyEnd >= f.bodyStart:
		end = min(end, f.bodyEnd+1) // an epilog's first instruction still has the whole frame
	default:
		end = max(end-pushLength(f.mostPushed())-1, 0)
	}
	return symbol.Range{Begin: f.Begin + uint32(min(f.prologEnd(), end)), End: f.Begin + uint32(end)}
}

// appendRun adds a rule for a range of the original image, wherever that has been moved.
func (f *File) appendRun(runs []rule.Run, original symbol.Range, r rule.Rule) []rule.Run {
	if original.Begin >= original.End {
		return runs
	}
	pieces, _ := f.layout.pieces(&symbol.Function{Range: original}) // Functions reports the same error
	for _, piece := range pieces {
		runs = append(runs, rule.Run{Rows: []rule.Row{{RVA: piece.Begin, Rule: r}}, End: piece.End})
	}
	return runs
}
