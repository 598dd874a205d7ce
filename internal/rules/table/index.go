package table

import (
	"math/bits"

	"github.com/unwind64/unwind64/xdata"
)

// An index narrows the search of a table to a few entries. A search of a whole large one misses the processor's
// cache several times in a row. The zero index narrows nothing.
type index struct {
	// begun[n] is how many entries begin before bucket n. Each bucket has 1<<shift bytes, and the first is at RVA 0.
	begun []uint32
	shift int
}

// indexOf returns the index of entries, or false unless they are in order, and none is empty or overlaps another.
func indexOf(entries []xdata.Function) (index, bool) {
	const entriesPerBucket = 8
	if len(entries) == 0 {
		return index{}, true
	}
	lastBegin := entries[len(entries)-1].Begin
	shift := bits.Len32(lastBegin / uint32(1+len(entries)/entriesPerBucket))
	begun := make([]uint32, lastBegin>>shift+2)
	var end uint32
	for i, f := range entries {
		if f.Begin < end || f.Begin >= f.End || f.Begin > lastBegin {
			return index{}, false
		}
		begun[f.Begin>>shift+1], end = uint32(i+1), f.End
	}
	for n := 1; n < len(begun); n++ {
		begun[n] = max(begun[n], begun[n-1]) // for the buckets in which none begins
	}
	return index{begun, shift}, true
}

// narrow returns the first and the last of count entries that may hold rva.
func (x *index) narrow(rva uint32, count int) (low, high int) {
	if len(x.begun) == 0 {
		return 0, count - 1
	}
	bucket := min(int(rva>>x.shift), len(x.begun)-2)
	return max(int(x.begun[bucket])-1, 0), int(x.begun[bucket+1]) - 1
}
