package minidump

import (
	"cmp"
	"slices"
	"sort"
	"sync"
)

// scratchLists spares each of many dumps a large allocation.
var scratchLists = sync.Pool{New: func() any { return new([]region) }}

// before orders regions by address, and puts the larger of two at one address first.
func (r region) before(other region) bool {
	return r.address < other.address || (r.address == other.address && r.size > other.size)
}

// sortRegions sorts the regions in place, and returns them. Writers list thousands of ranges in
// a few ascending runs, such as one for each module's unwind data, and merging those is much quicker than sorting.
func sortRegions(regions []region) []region {
	const maxRuns = 128
	var runs [][]region
	start := 0
	for end := 1; end <= len(regions) && len(runs) <= maxRuns; end++ {
		if end == len(regions) || regions[end].before(regions[end-1]) {
			runs, start = append(runs, regions[start:end]), end
		}
	}
	if len(runs) <= 1 {
		return regions
	}
	if len(runs) <= maxRuns {
		scratch, _ := scratchLists.Get().(*[]region)
		defer scratchLists.Put(scratch)
		*scratch = mergeRuns(slices.Grow((*scratch)[:0], len(regions)), runs)
		copy(regions, *scratch)
		return regions
	}
	slices.SortFunc(regions, func(a, b region) int {
		if a.address != b.address {
			return cmp.Compare(a.address, b.address)
		}
		return cmp.Compare(b.size, a.size)
	})
	return regions
}

// mergeRuns appends sorted runs, none of them empty, to merged.
func mergeRuns(merged []region, runs [][]region) []region {
	for len(runs) > 1 {
		lowest, second := 0, 1
		for i := 1; i < len(runs); i++ {
			if runs[i][0].before(runs[lowest][0]) {
				lowest, second = i, lowest
			} else if runs[i][0].before(runs[second][0]) {
				second = i
			}
		}
		run, limit := runs[lowest], runs[second][0]
		taken := sort.Search(len(run), func(i int) bool { return limit.before(run[i]) })
		merged, runs[lowest] = append(merged, run[:taken]...), run[taken:]
		if taken == len(run) {
			runs = slices.Delete(runs, lowest, lowest+1)
		}
	}
	return append(merged, runs[0]...)
}
