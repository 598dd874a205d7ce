package unwind

import (
	"cmp"
	"slices"
	"sort"
)

// A Mapping is a module at an address in one process.
type Mapping struct {
	Base, Size uint64
	Module     *Module // nil if its image is not to be had
}

// Modules finds the modules of a process. It may load them when first asked.
type Modules interface {
	// Find returns the mapping that holds an address.
	Find(address uint64) (Mapping, bool)
}

// Mappings is a Modules. It must be in order of Base, or Find misses modules and
// walks lose frames. [NewMappings] sees to that.
type Mappings []Mapping

// NewMappings returns a sorted copy of mappings, which may come in any order.
// Where two overlap, the lower one ends where the higher one begins.
func NewMappings(mappings ...Mapping) Mappings {
	sorted := slices.Clone(mappings)
	slices.SortStableFunc(sorted, func(a, b Mapping) int {
		// Find takes the last of those at one base, so an empty mapping hides no other.
		return cmp.Or(cmp.Compare(a.Base, b.Base), cmp.Compare(a.Size, b.Size))
	})
	return sorted
}

// Find implements Modules.
func (list Mappings) Find(address uint64) (Mapping, bool) {
	above := sort.Search(len(list), func(i int) bool { return list[i].Base > address })
	if above == 0 {
		return Mapping{}, false
	}
	nearest := list[above-1]
	if address-nearest.Base >= nearest.Size {
		return Mapping{}, false
	}
	return nearest, true
}
