package pdb

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"sync"
)

// A layout turns the PDB's sections and offsets into RVAs. A tool that
// rearranged the image after linking leaves maps to and from the original ones.
type layout struct {
	sections                 []section
	toOriginal, fromOriginal omap
	moves                    func() []move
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
	if (l.toOriginal.len() == 0) != (l.fromOriginal.len() == 0) {
		return cmp.Or(firstErr, errors.New("it has only one of the two OMAP tables, so its addresses cannot be translated"))
	}
	l.moves = sync.OnceValue(l.findMoves)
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
