package symbols

import (
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/dwarf"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

const (
	codeViewSection = ".debug$S"
	relocationSize  = 10
)

// AddObjectLines makes At and LineAt give the source lines of an object, from its CodeView or DWARF.
// Data is the bytes that the object was parsed from, which hold the relocations that pecoff does not
// apply to debug sections. It does nothing for an image. Call it before the names are shared.
func (n *Names) AddObjectLines(data []byte) {
	if n.image != nil && n.image.Object {
		read := sync.OnceValue(func() []lineSource { return readObjectLines(n.image, data) })
		n.lines = append(n.lines, objectLines(read))
	}
}

// objectLines reads an object's lines when the first is asked for.
type objectLines func() []lineSource

func (sources objectLines) LineAt(rva uint32) symbol.Position { return firstLineAt(sources(), rva) }

func readObjectLines(object *pecoff.File, data []byte) []lineSource {
	var codeView [][]byte
	dwarfSections := map[string][]byte{}
	tables := locateObjectTables(object, data)
	unclaimed := len(data) // sections that share their bytes cannot multiply the work
	for i, s := range object.Sections {
		name, isDWARF := strings.CutPrefix(s.Name, ".debug_")
		isFirstOfName := isDWARF && dwarfSections[name] == nil // later ones hold only types
		if !isFirstOfName && s.Name != codeViewSection {
			continue
		}
		section, relocations := object.Bytes(s.RVA), tables.relocations(i)
		unclaimed -= len(section) + len(relocations)
		if unclaimed < 0 {
			break
		}
		section = tables.relocate(section, relocations, !isDWARF)
		if isDWARF {
			dwarfSections[name] = section
		} else {
			codeView = append(codeView, section)
		}
	}
	sources := []lineSource{pdb.ReadObjectLines(codeView)}
	if dwarfSections["info"] != nil {
		sources = append(sources, dwarf.OfObject(object, dwarfSections))
	}
	return sources
}

// objectTables says where an object's section headers and symbols are.
type objectTables struct {
	object                           *pecoff.File
	data                             []byte
	headersAt, symbolsAt, symbolSize uint64
}

const ordinarySymbolSize = 18

func locateObjectTables(object *pecoff.File, data []byte) objectTables {
	const symbolsField, headerSize = 8, 20
	const bigSymbolsField, bigHeaderSize, bigSymbolSize = 48, 56, 20
	if file.Is(data, "\x00\x00\xff\xff") {
		c := cursor.At(data, bigSymbolsField)
		return objectTables{object, data, bigHeaderSize, uint64(c.U32()), bigSymbolSize}
	}
	c := cursor.At(data, symbolsField)
	symbolsAt, _, optionalSize := c.U32(), c.U32(), c.U16()
	return objectTables{object, data, headerSize + uint64(optionalSize), uint64(symbolsAt), ordinarySymbolSize}
}

func (t objectTables) relocations(section int) []byte {
	const headerSize, relocationsField, manyRelocations = 40, 24, 0x01000000
	header := cursor.At(t.data, t.headersAt+uint64(section)*headerSize+relocationsField)
	at, _, count, _, flags := header.U32(), header.U32(), uint32(header.U16()), header.U16(), header.U32()
	c := cursor.At(t.data, uint64(at))
	if flags&manyRelocations != 0 && count == math.MaxUint16 {
		count = max(c.U32(), 1) - 1 // the first record holds the true count, and counts itself
		c.Skip(relocationSize - 4)
	}
	return c.Bytes(uint64(count) * relocationSize)
}

// place returns the RVA of a symbol's section and its offset there, or false if it is not defined.
func (t objectTables) place(index uint32) (sectionRVA, offset uint32, ok bool) {
	const valueField = 8
	c := cursor.At(t.data, t.symbolsAt+uint64(index)*t.symbolSize+valueField)
	offset, number := c.U32(), c.U32()
	if t.symbolSize == ordinarySymbolSize {
		number &= math.MaxUint16
	}
	if number == 0 || uint64(number) > uint64(len(t.object.Sections)) {
		return 0, 0, false
	}
	return t.object.Sections[number-1].RVA, offset, true
}

// relocate returns a copy of a section with addresses as RVAs. DWARF uses offsets within a section to
// refer to its other sections. CodeView uses them for code, so for it they become RVAs too.
func (t objectTables) relocate(section, relocations []byte, offsetsAreCode bool) []byte {
	const address64, sectionRelative = 1, 11
	section = slices.Clone(section)
	for record := range slices.Chunk(relocations, relocationSize) {
		field := section[min(uint64(le.Uint32(record)), uint64(len(section))):]
		sectionRVA, offset, defined := t.place(le.Uint32(record[4:]))
		switch kind := le.Uint16(record[8:]); {
		case !defined:
		case kind == address64 && len(field) >= 8:
			le.PutUint64(field, le.Uint64(field)+uint64(sectionRVA+offset))
		case kind == sectionRelative && len(field) >= 4:
			if offsetsAreCode {
				offset += sectionRVA
			}
			le.PutUint32(field, le.Uint32(field)+offset)
		}
	}
	return section
}
