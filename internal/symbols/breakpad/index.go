package breakpad

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/unwind64/unwind64/internal/base/file"
)

// Mapped pages count as resident memory once they are read, so those of a large file are given back from time to time.
const (
	blockSize      = 512 << 10 // what one read is taken to bring in: systems map the neighbouring pages too
	blocksResident = 32
	largeFile      = 32 << 20
)

// A pagedText is the text of a symbol file, of which little stays resident.
type pagedText struct {
	data              []byte
	mapped            *file.Mapped // nil if the data is not mapped
	lastBlock, blocks atomic.Int64
}

// touch notes a read at an offset.
func (t *pagedText) touch(offset int) {
	block := int64(offset / blockSize)
	if len(t.data) < largeFile || t.lastBlock.Load() == block {
		return
	}
	t.lastBlock.Store(block)
	if t.blocks.Add(1)%blocksResident == 0 {
		t.mapped.Evict()
	}
}

func (t *pagedText) section(s section) []byte {
	t.touch(s.from)
	return t.data[s.from:s.to]
}

// block returns as much of the text from an offset on as one read may bring in.
func (t *pagedText) block(offset int) []byte {
	return t.section(section{from: offset, to: min(offset+blockSize, len(t.data))})
}

// lineAt returns the text from an offset up to and with the next line end.
func (t *pagedText) lineAt(offset int) []byte {
	t.touch(offset)
	rest := t.data[offset:]
	if end := bytes.IndexByte(rest, '\n'); end >= 0 {
		return rest[:end+1]
	}
	return rest
}

// A mention is where the record of a number starts: of a FILE's or an INLINE_ORIGIN's own, or of a PUBLIC's address.
type mention struct {
	number uint32
	offset int
}

// mentions are searched once they are sorted. Those of one number stay in the file's order.
type mentions []mention

// note reads the number of a FILE or INLINE_ORIGIN record. One that is malformed must not stand for another.
func (m *mentions) note(r *record, offset int) {
	if number := r.number(10); !r.bad {
		*m = push(*m, mention{uint32(number), offset})
	}
}

func (m mentions) sort() {
	slices.SortFunc(m, func(a, b mention) int {
		return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.offset, b.offset))
	})
}

// of returns the mentions of exactly one number.
func (m mentions) of(number uint32) mentions {
	m = m.upTo(number)
	return m[sort.Search(len(m), func(i int) bool { return m[i].number == number }):]
}

// upTo returns the mentions of a number and of all lower ones.
func (m mentions) upTo(number uint32) mentions {
	return m[:sort.Search(len(m), func(i int) bool { return m[i].number > number })]
}

// push is append that doubles a full list. Growing by a quarter would leave four times its size behind as garbage.
func push[List ~[]T, T any](list List, item T) List {
	if len(list) == cap(list) {
		list = append(make(List, 0, 2*len(list)+1), list...)
	}
	return append(list, item)
}

// A nameReader reads the names of FILE or INLINE_ORIGIN records, each once.
type nameReader struct {
	text     *pagedText
	mentions mentions
	known    map[uint64]string
}

// name returns the name that the last record of a number gives it, or "".
func (n *nameReader) name(number uint64) string {
	name, ok := n.known[number]
	if ok {
		return name
	}
	if found := n.mentions.of(uint32(number)); len(found) > 0 {
		r := record{rest: n.text.lineAt(found[len(found)-1].offset)}
		_, _, name = r.word(), r.word(), r.name()
	}
	n.known[number] = name
	return name
}

// nameReaders belong to one call, so that no name stays in memory longer than the functions that use it.
type nameReaders struct{ files, origins nameReader }

func (f *File) newNameReaders() *nameReaders {
	return &nameReaders{
		files:   nameReader{&f.text, f.files, map[uint64]string{}},
		origins: nameReader{&f.text, f.origins, map[uint64]string{}},
	}
}
