package minidump

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/cursor"
)

const rangeSize = 16

type region struct {
	address uint64
	data    []byte
}

func (r region) end() uint64 { return r.address + uint64(len(r.data)) }

// Bytes returns the process's memory from address on, as far as the dump holds
// it in one piece, or nil. The caller must not change it.
func (d *Dump) Bytes(address uint64) []byte {
	i := sort.Search(len(d.memory), func(i int) bool { return d.memory[i].address > address })
	if i == 0 || address >= d.memory[i-1].end() {
		return nil
	}
	return d.memory[i-1].data[address-d.memory[i-1].address:]
}

func (p *parser) addMemory(address uint64, data []byte) {
	if data = data[:min(uint64(len(data)), math.MaxUint64-address)]; len(data) > 0 {
		p.memory = append(p.memory, region{address, data})
	}
}

func (p *parser) readMemoryList(c *cursor.Cursor) {
	for entry := range slices.Chunk(p.countedList(c, rangeSize), rangeSize) {
		c := cursor.New(entry)
		p.addMemory(c.U64(), p.location(&c, "a range"))
	}
}

// readMemory64List joins neighbouring ranges, whose bytes always follow each other in the file.
func (p *parser) readMemory64List(c *cursor.Cursor) {
	count, offset := c.U64(), c.U64()
	var address, size uint64
	flush := func() {
		data := p.slice(offset, size, "a range")
		p.addMemory(address, data)
		offset += uint64(len(data))
	}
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
	slices.SortFunc(p.memory, func(a, b region) int {
		return cmp.Or(cmp.Compare(a.address, b.address), cmp.Compare(len(b.data), len(a.data)))
	})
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
