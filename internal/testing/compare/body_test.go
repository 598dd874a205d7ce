package compare

import (
	"fmt"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// TestBodiesEqualTheLongWay holds the short cuts by which check and a survey
// pass through a body to a full comparison, at each instruction of each function.
func TestBodiesEqualTheLongWay(t *testing.T) {
	forEachImage(t, nil, func(t *testing.T, image *pecoff.File) {
		var short, long resolve.Function
		sorted := table.Sorted(image)
		for _, entry := range sorted.Entries() {
			if !long.StartsFunction(sorted, entry.Begin) || long.Follow(sorted, entry.Begin) != nil {
				continue
			}
			if err := short.Follow(sorted, entry.Begin); err != nil {
				t.Fatal(err)
			}
			replay := short.Replay()
			for n, state := range long.All() {
				replay.Next()
				if err := sameComparison(&short, replay, &long, n.RVA, state); err != nil {
					t.Fatalf("at %#x: %v", n.RVA, err)
				}
			}
		}
	})
}

func sameComparison(short *resolve.Function, r *flow.Replay, long *resolve.Function, rva uint32, s *flow.State) error {
	want, err := long.AnswerAt(rva)
	if err != nil {
		return nil //nolint:nilerr // there is no rule to compare
	}
	difference := s.Compare(&want.Rule)
	if frame := short.TrueInBody(r); frame != nil {
		depth, _ := frame.Depth(xdata.RSP)
		trueDepth, _ := s.Depth(xdata.RSP)
		if want.Phase != table.Body || difference != (flow.Difference{}) || depth != trueDepth {
			return fmt.Errorf("it is passed over, but is in phase %d, and differs by %+v", want.Phase, difference)
		}
		return nil
	}
	got, gotDifference, err := short.CompareAt(r.Node, r.State())
	if err != nil || !got.Equal(&want.Rule) || gotDifference != difference {
		return fmt.Errorf("%v differs by %+v (%w); want %v and %+v", got, gotDifference, err, want, difference)
	}
	return nil
}
