package pecoff

import (
	"bytes"
	"slices"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

const (
	maxNameLength = 16 << 10

	classExternal     = 2
	classStatic       = 3
	classLabel        = 6
	classWeakExternal = 105
	typeFunction      = 0x20
)

// A Symbol is a name for an address.
type Symbol struct {
	Name string
	RVA  uint32
	// Global is set for exports, imports, and COFF symbols that are external or
	// typed as functions. The rest may be labels inside a function.
	Global bool
}

// Symbols returns the COFF symbols in order of RVA. In an object they include
// the undefined ones. With an error, it returns those that it could read.
func (f *File) Symbols() ([]Symbol, error) { return f.symbols() }

type symbolTable struct {
	records      []byte
	recordSize   int
	strings      []byte
	copied       func() string // strings, for names to share: many may be one and the same
	undefinedRVA uint32
	err          error
}

// A symbolRecord is read in place, since an image of MinGW has tens of thousands and most are passed over.
type symbolRecord []byte

const smallRecordSize, bigRecordSize = 18, 20

func (r symbolRecord) value() uint32    { return le.Uint32(r[8:]) }
func (r symbolRecord) kind() uint16     { return le.Uint16(r[len(r)-4:]) }
func (r symbolRecord) class() uint8     { return r[len(r)-2] }
func (r symbolRecord) auxiliary() uint8 { return r[len(r)-1] }

func (r symbolRecord) section() int32 {
	if len(r) == bigRecordSize {
		return int32(le.Uint32(r[12:]))
	}
	number := le.Uint16(r[12:])
	if number >= 0xff00 {
		return int32(int16(number)) // the special numbers are negative
	}
	return int32(number)
}

func (r symbolRecord) isGlobal() bool {
	return r.class() == classExternal || r.class() == classWeakExternal || r.kind() == typeFunction
}

// longName returns the offset of a name that is in the string table.
func (r symbolRecord) longName() (offset uint64, ok bool) {
	return uint64(le.Uint32(r[4:])), le.Uint32(r) == 0
}

func (f *File) locateSymbols(header fileHeader) {
	t := &f.symbolTable
	t.recordSize = smallRecordSize
	if header.big {
		t.recordSize = bigRecordSize
	}
	if header.symbolsAt == 0 || f.data == nil {
		return
	}
	c := cursor.At(f.data, uint64(header.symbolsAt))
	t.records = c.Bytes(uint64(header.symbols) * uint64(t.recordSize))
	if start := c.Offset(); c.Len() >= 4 {
		c.Skip(uint64(max(c.U32(), 4) - 4))
		t.strings = f.data[start:c.Offset()]
		t.copied = sync.OnceValue(func() string { return string(t.strings) })
	}
	t.err = c.Err()
	if t.err != nil {
		f.warnf("the symbol table: %w", t.err)
	}
}

func (t *symbolTable) count() uint32 { return uint32(len(t.records) / t.recordSize) }

// text returns the name at an offset in the string table, or "".
func (t *symbolTable) text(offset uint64) string {
	if offset < 4 || offset >= uint64(len(t.strings)) {
		return ""
	}
	rest := t.copied()[offset:]
	name, _, _ := strings.Cut(rest[:min(len(rest), maxNameLength)], "\x00")
	return name
}

// sectionName is text for a section. The usual ones, such as ".debug_info", are not worth copying the table for.
func (t *symbolTable) sectionName(offset uint64) string {
	const usualLength = 32
	if 4 <= offset && offset < uint64(len(t.strings)) {
		rest := t.strings[offset:]
		if name, _, ended := bytes.Cut(rest[:min(len(rest), usualLength)], []byte{0}); ended {
			return string(name)
		}
	}
	return t.text(offset)
}

// record returns one of the count records.
func (t *symbolTable) record(index uint32) symbolRecord {
	return t.records[int(index)*t.recordSize:][:t.recordSize]
}

func (t *symbolTable) name(r symbolRecord) string {
	if offset, ok := r.longName(); ok {
		return t.text(offset)
	}
	return shortName(r[:8])
}

// isInternal reports whether a name is that of a section, or of a compiler's own label. Most of MinGW's are.
func (t *symbolTable) isInternal(r symbolRecord) bool {
	first := r[0]
	if offset, ok := r.longName(); ok && offset < uint64(len(t.strings)) {
		first = t.strings[offset]
	}
	return first == '.' || first == '$'
}

func (f *File) symbolRVA(index uint32, r symbolRecord) (uint32, bool) {
	switch {
	case r.section() > 0 && int(r.section()) <= len(f.sectionRVAs):
		return f.sectionRVAs[r.section()-1] + r.value(), true
	case r.section() != 0 || !f.Object || f.symbolTable.name(r) == "__ImageBase":
		return 0, false
	}
	return f.symbolTable.undefinedRVA + index*spacing, true
}

func (f *File) readSymbols() ([]Symbol, error) {
	t := &f.symbolTable
	symbols := f.symbolsWhere(func(r symbolRecord) bool {
		isLabel := r.class() == classStatic || r.class() == classLabel
		return r.isGlobal() || (isLabel && !t.isInternal(r))
	})
	return slices.DeleteFunc(symbols, func(s Symbol) bool { return s.Name == "" }), t.err
}

// symbolsWhere returns the wanted symbols that have an address, in order of that, and otherwise as they are stored.
func (f *File) symbolsWhere(isWanted func(symbolRecord) bool) []Symbol {
	t := &f.symbolTable
	var keys []uint64 // the RVA and the index: numbers sort several times faster than symbols
	for index, count := uint32(0), t.count(); index < count; {
		r := t.record(index)
		if isWanted(r) {
			if rva, ok := f.symbolRVA(index, r); ok {
				keys = append(keys, uint64(rva)<<32|uint64(index))
			}
		}
		index += 1 + uint32(r.auxiliary())
	}
	slices.Sort(keys)
	symbols := slices.Grow([]Symbol(nil), len(keys))
	for _, key := range keys {
		r := t.record(uint32(key))
		symbols = append(symbols, Symbol{t.name(r), uint32(key >> 32), r.isGlobal()})
	}
	return symbols
}

// FunctionSymbols returns those COFF symbols that may each have had code of their own, in order of RVA.
// It leaves out labels and what can only be an alias.
func (f *File) FunctionSymbols() ([]Symbol, error) { return f.functionSymbols() }

func (f *File) readFunctionSymbols() ([]Symbol, error) {
	// GNU ld folds nothing, so its external names for one address are aliases. GCC itself folds static functions.
	const gnuLinker = 2
	return f.symbolsWhere(func(r symbolRecord) bool {
		mayFold := r.class() == classStatic || f.linkerMajor != gnuLinker
		return mayFold && r.kind() == typeFunction
	}), f.symbolTable.err
}
