package minidump

import (
	"math"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

const rangeSize = 16

// A region holds no pointer, since a dump may have thousands of them to sort.
type region struct{ address, size, offset uint64 }

func (r region) end() uint64 { return r.address + r.size }

// Bytes returns the process's memory from address on, as far as the dump holds
// it in one piece, or nil. The caller must not change it.
func (d *Dump) Bytes(address uint64) []byte {
	if d.mapping.Unmapped() {
		return nil
	}
	i := sort.Search(len(d.memory), func(i int) bool { return d.memory[i].address > address })
	if i == 0 || address >= d.memory[i-1].end() {
		return nil
	}
	r := d.memory[i-1]
	return d.data[r.offset+address-r.address : r.offset+r.size : r.offset+r.size]
}

// addMemory notes a range, and returns as much of it as the file holds.
func (p *parser) addMemory(address, size, offset uint64, what string) []byte {
	data := p.slice(offset, size, what)
	size = min(uint64(len(data)), math.MaxUint64-address)
	if size > 0 {
		p.memory = append(p.memory, region{address, size, offset})
	}
	return data
}

func (p *parser) readMemoryList(c *cursor.Cursor) {
	entries := p.countedList(c, rangeSize)
	p.memory = slices.Grow(p.memory, len(entries)/rangeSize)
	for entry := range slices.Chunk(entries, rangeSize) {
		p.addMemory(le.Uint64(entry), uint64(le.Uint32(entry[8:])), uint64(le.Uint32(entry[12:])), "a range")
	}
}

// readMemory64List joins neighbouring ranges, whose bytes always follow each other in the file.
func (p *parser) readMemory64List(c *cursor.Cursor) {
	count, offset := c.U64(), c.U64()
	var address, size uint64
	flush := func() { offset += uint64(len(p.addMemory(address, size, offset, "a range"))) }
	for entry := range slices.Chunk(p.list(c, count, rangeSize), rangeSize) {
		if next := le.Uint64(entry); next != address+size {
			flush()
			address, size = next, 0
		}
		size += min(le.Uint64(entry[8:]), math.MaxUint64-size)
	}
	flush()
}

// indexMemory sorts the regions and drops those that lie within another, so
// that the last one to start at or before an address reaches furthest.
func (p *parser) indexMemory() {
	p.memory = sortRegions(p.memory)
	kept := p.memory[:0]
	for _, r := range p.memory {
		if len(kept) == 0 || r.end() > kept[len(kept)-1].end() {
			kept = append(kept, r)
		}
	}
	p.memory = kept
	for i := range p.Threads {
		if t := &p.Threads[i]; t.Stack == nil {
			stack := p.Bytes(t.StackAddress)
			t.Stack = stack[:min(uint64(len(stack)), uint64(t.stackSize))]
		}
	}
}
