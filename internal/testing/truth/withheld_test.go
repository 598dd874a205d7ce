package truth

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// TestWithoutTheImage holds guesses to floors, where nothing is known of the program but where it was loaded.
func TestWithoutTheImage(t *testing.T) {
	const leastRecall, leastPrecision = 0.90, 0.70
	r := load(t)
	w := unwind.NewWalker(unwind.Mappings{{Base: r.base, Size: uint64(r.image.Size())}}, unwind.Options{})
	var callers, shown, right float64
	for i := range r.samples {
		s := &r.samples[i]
		callers += float64(len(s.callers))
		for _, f := range byWalk(w, s) {
			shown++
			isTrue := slices.ContainsFunc(s.callers, func(c unwind.Context) bool {
				return c.RIP == f.RIP && c.GPR[xdata.RSP] == f.GPR[xdata.RSP]
			})
			if isTrue {
				right++
			} else if !f.Guess {
				t.Errorf("from %s, %s is false and certain", r.place(s.top.RIP), r.place(f.RIP))
			}
		}
	}
	recall, precision := right/callers, right/shown
	t.Logf("recall %.3f and precision %.3f, of %.0f callers", recall, precision, callers)
	if recall < leastRecall || precision < leastPrecision {
		t.Errorf("want at least %v and %v", leastRecall, leastPrecision)
	}
}
