package pdb

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// A layout turns the PDB's sections and offsets into RVAs. A tool that
// rearranged the image after linking leaves maps to and from the original ones.
type layout struct {
	sections                 []section
	toOriginal, fromOriginal omap
}

type section struct {
	rva, size  uint32
	executable bool
}

func (l *layout) read(m *msf, debugStreams []byte) error {
	const toSource, fromSource, sectionHeaders, originalHeaders = 3, 4, 5, 10
	const headerSize, sizeField, rvaField, flagsField, executable = 40, 8, 12, 36, 0x20000020
	var firstErr error
	load := func(slot int) []byte {
		if len(debugStreams) < 2*slot+2 {
			return nil
		}
		s := m.stream(uint32(le.Uint16(debugStreams[2*slot:])))
		data, err := s.copy(0, s.size)
		firstErr = cmp.Or(firstErr, err)
		return data
	}
	l.toOriginal, l.fromOriginal = load(toSource), load(fromSource)
	headers := load(originalHeaders)
	if len(headers) == 0 { // nothing was rearranged, or Syzygy did it, which leaves the maps with one set of headers
		headers = load(sectionHeaders)
	}
	for header := range slices.Chunk(headers[:len(headers)-len(headers)%headerSize], headerSize) {
		rva, flags := le.Uint32(header[rvaField:]), le.Uint32(header[flagsField:])
		l.sections = append(l.sections, section{rva, le.Uint32(header[sizeField:]), flags&executable != 0})
	}
	return firstErr
}

// rva returns the original RVA of an offset in a section, which are numbered from 1.
func (l *layout) rva(section uint16, offset uint32) (uint32, bool) {
	if section == 0 || int(section) > len(l.sections) {
		return 0, false
	}
	return l.sections[section-1].rva + offset, true
}

// isData reports whether an original RVA is in a section that cannot run. A packer may add others, which can.
func (l *layout) isData(rva uint32) bool {
	i := sort.Search(len(l.sections), func(i int) bool { return l.sections[i].rva > rva }) - 1
	return i >= 0 && !l.sections[i].executable && rva-l.sections[i].rva < l.sections[i].size
}

// An omap is sorted pairs of RVAs: where a block was, and where it went, or 0 if nowhere. An empty one moves nothing.
type omap []byte

func (m omap) len() int { return len(m) / 8 }

func (m omap) block(i int) (from symbol.Range, to uint32) {
	from = symbol.Range{Begin: le.Uint32(m[8*i:]), End: ^uint32(0)}
	if i+1 < m.len() {
		from.End = le.Uint32(m[8*i+8:])
	}
	return from, le.Uint32(m[8*i+4:])
}

// search returns the block that holds rva, or -1.
func (m omap) search(rva uint32) int {
	return sort.Search(m.len(), func(i int) bool { return le.Uint32(m[8*i:]) > rva }) - 1
}

func (m omap) translate(rva uint32) (uint32, bool) {
	i := m.search(rva)
	if i < 0 {
		return rva, m.len() == 0
	}
	from, to := m.block(i)
	return to + rva - from.Begin, to != 0
}

// pieces yields a function as it lies in the final image.
func (l *layout) pieces(f *symbol.Function) iter.Seq[*symbol.Function] {
	const maxPieces = 1 << 12
	return func(yield func(*symbol.Function) bool) {
		m := l.fromOriginal
		if m.len() == 0 {
			yield(f)
			return
		}
		first := max(m.search(f.Begin), 0)
		for i := first; i < min(m.len(), first+maxPieces); i++ {
			from, to := m.block(i)
			if from.Begin >= f.End {
				return
			}
			if to != 0 && !yield(f.Piece(from, to-from.Begin)) {
				return
			}
		}
	}
}
