package compare

import (
	"reflect"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/pecoff"
)

// TestListingEqualsTheLongWay compares what sym lists, in parts and by short cuts, with one plain pass.
func TestListingEqualsTheLongWay(t *testing.T) {
	const partSize = 1 << 18
	forEachImage(t, nil, func(t *testing.T, image *pecoff.File) {
		rules := resolve.New(image)
		var short, long []rule.Run
		for _, s := range image.Sections {
			if !s.Executable {
				continue
			}
			long = slices.AppendSeq(long, rules.RunsTheLongWay(s.RVA, s.RVA+s.Size))
			for _, part := range rules.Parts(s.RVA, s.RVA+s.Size, partSize, func() { t.Error("the limit is met") }) {
				short = slices.AppendSeq(short, part)
			}
		}
		for i := range min(len(short), len(long)) {
			if !reflect.DeepEqual(short[i], long[i]) {
				t.Fatalf("the run at %#x is %v, not %v", long[i].Rows[0].RVA, short[i], long[i])
			}
		}
		if len(short) != len(long) {
			t.Errorf("%d runs, not %d", len(short), len(long))
		}
	})
}
