package breakpad

import (
	"bytes"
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
	data      []byte
	mapped    *file.Mapped // nil if the data is not mapped
	lastBlock atomic.Int64
	blocks    *atomic.Int64 // that have been read
}

func newPagedText(data []byte, mapped *file.Mapped) *pagedText {
	return &pagedText{data: data, mapped: mapped, blocks: new(atomic.Int64)}
}

// another returns the same text for one who reads elsewhere in it at the same time.
func (t *pagedText) another() *pagedText {
	return &pagedText{data: t.data, mapped: t.mapped, blocks: t.blocks}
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
