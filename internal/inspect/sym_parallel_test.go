package inspect

import (
	"iter"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
)

func TestPartsAreYieldedInOrderUntilStopped(t *testing.T) {
	const count, each = 9, runsAhead + 5
	var parts []iter.Seq[rule.Run]
	for i := range uint32(count) {
		parts = append(parts, func(yield func(rule.Run) bool) {
			for j := range uint32(each) {
				if !yield(rule.Run{End: i*each + j}) {
					return
				}
			}
		})
	}
	for _, limit := range []uint32{1, each + 1, count * each} {
		var seen uint32
		err := yieldInOrder(t.Context(), parts, func(run rule.Run) bool {
			if run.End != seen {
				t.Fatalf("run %d came in place %d", run.End, seen)
			}
			seen++
			return seen < limit
		})
		if err != nil || seen != limit {
			t.Errorf("%d of %d runs: %v", seen, limit, err)
		}
	}
}
