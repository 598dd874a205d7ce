package minidump

import (
	"iter"
	"sort"
)

// Ranges yields the address and bytes of each piece of memory that the dump holds
// from begin up to end, in order and without overlaps. The caller must not change them.
func (d *Dump) Ranges(begin, end uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		first := sort.Search(len(d.memory), func(i int) bool { return d.memory[i].end() > begin })
		done := begin
		for _, r := range d.memory[first:] {
			address := max(r.address, done)
			if address >= end {
				return
			}
			data := d.Bytes(address)
			data = data[:min(uint64(len(data)), end-address)]
			if len(data) > 0 && !yield(address, data) {
				return
			}
			done = address + uint64(len(data))
		}
	}
}
