package minidump

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSortRegions(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	order := func(a, b region) int { return cmp.Or(cmp.Compare(a.address, b.address), cmp.Compare(b.size, a.size)) }
	for runs := range 200 {
		var regions []region
		for range runs {
			run := make([]region, random.IntN(20))
			for i := range run {
				run[i] = region{address: random.Uint64N(100), size: random.Uint64N(3)}
			}
			slices.SortFunc(run, order)
			regions = append(regions, run...)
		}
		want := slices.SortedFunc(slices.Values(regions), order)
		if got := sortRegions(regions); !slices.Equal(got, want) {
			t.Errorf("%d runs: got %v, want %v", runs, got, want)
		}
	}
}
