package minidump

import (
	"cmp"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// A pageRun is a range of pages that all have one protection.
type pageRun struct {
	address, size uint64
	executable    bool
}

// Executable reports whether code could run at an address when the dump was written. Known is
// false if the dump's memory information list does not cover the address. Most dumps have no such list.
func (d *Dump) Executable(address uint64) (executable, known bool) {
	i := sort.Search(len(d.pages), func(i int) bool { return d.pages[i].address > address })
	if i == 0 || address-d.pages[i-1].address >= d.pages[i-1].size {
		return false, false
	}
	return d.pages[i-1].executable, true
}

// pageRunSize is the size of a MEMORY_BASIC_INFORMATION64.
const pageRunSize = 48

func (p *parser) readMemoryInfo(c *cursor.Cursor) {
	// The count has 64 bits, but no stream has room for more entries than its low half can count.
	p.pages = decodePages(p.sizedList(c, pageRunSize))
	p.sortPages()
}

func decodePages(entries []byte, entrySize int) []pageRun {
	const sizeField, stateField, protectField = 24, 32, 36
	const committed, anyExecute = 0x1000, 0xf0 // MEM_COMMIT, and PAGE_EXECUTE to PAGE_EXECUTE_WRITECOPY
	var pages []pageRun
	for entry := range slices.Chunk(entries, entrySize) {
		state, protection := le.Uint32(entry[stateField:]), le.Uint32(entry[protectField:])
		pages = append(pages, pageRun{
			address:    le.Uint64(entry),
			size:       le.Uint64(entry[sizeField:]),
			executable: state == committed && protection&anyExecute != 0,
		})
	}
	return pages
}

func (p *parser) sortPages() {
	slices.SortStableFunc(p.pages, func(a, b pageRun) int { return cmp.Compare(a.address, b.address) })
}
