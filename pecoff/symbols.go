package pecoff

import (
	"slices"
	"strings"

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
	strings      string
	undefinedRVA uint32
	err          error
}

type symbolRecord struct {
	name      []byte
	value     uint32
	section   int32
	kind      uint16
	class     uint8
	auxiliary uint8
}

func (f *File) locateSymbols(header fileHeader) {
	t := &f.symbolTable
	t.recordSize = 18
	if header.big {
		t.recordSize = 20
	}
	if header.symbolsAt == 0 || f.data == nil {
		return
	}
	c := cursor.At(f.data, uint64(header.symbolsAt))
	t.records = c.Bytes(uint64(header.symbols) * uint64(t.recordSize))
	if start := c.Offset(); c.Len() >= 4 {
		c.Skip(uint64(max(c.U32(), 4) - 4))
		t.strings = string(f.data[start:c.Offset()])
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
	rest := t.strings[offset:]
	name, _, _ := strings.Cut(rest[:min(len(rest), maxNameLength)], "\x00")
	return name
}

// record reads one of the count records. An image of MinGW has tens of thousands, so this does without a cursor.
func (t *symbolTable) record(index uint32) symbolRecord {
	data := t.records[int(index)*t.recordSize:][:t.recordSize]
	r, last := symbolRecord{name: data[:8], value: le.Uint32(data[8:])}, data[len(data)-4:]
	r.kind, r.class, r.auxiliary = le.Uint16(last), last[2], last[3]
	if t.recordSize == 20 {
		r.section = int32(le.Uint32(data[12:]))
	} else if number := le.Uint16(data[12:]); number >= 0xff00 {
		r.section = int32(int16(number)) // the special numbers are negative
	} else {
		r.section = int32(number)
	}
	return r
}

func (t *symbolTable) name(r symbolRecord) string {
	if le.Uint32(r.name) == 0 {
		return t.text(uint64(le.Uint32(r.name[4:])))
	}
	return shortName(r.name)
}

func (f *File) symbolRVA(index uint32, r symbolRecord) (uint32, bool) {
	switch {
	case r.section > 0 && int(r.section) <= len(f.sectionRVAs):
		return f.sectionRVAs[r.section-1] + r.value, true
	case r.section != 0 || !f.Object || f.symbolTable.name(r) == "__ImageBase":
		return 0, false
	}
	return f.symbolTable.undefinedRVA + index*spacing, true
}

func (f *File) readSymbols() ([]Symbol, error) {
	t := &f.symbolTable
	symbols := slices.Grow([]Symbol(nil), int(t.count())) // growing would write to several times the final size
	for index := uint32(0); index < t.count(); {
		r := t.record(index)
		global := r.class == classExternal || r.class == classWeakExternal || r.kind == typeFunction
		if rva, ok := f.symbolRVA(index, r); ok && (global || r.class == classStatic || r.class == classLabel) {
			name := t.name(r)
			// These are the symbols of sections, and compilers' own labels.
			internal := !global && (strings.HasPrefix(name, ".") || strings.HasPrefix(name, "$"))
			if name != "" && !internal {
				symbols = append(symbols, Symbol{name, rva, global})
			}
		}
		index += 1 + uint32(r.auxiliary)
	}
	return sortSymbols(symbols), t.err
}

// FunctionSymbols returns those COFF symbols that may each have had code of their own, in order of RVA.
// It leaves out labels and what can only be an alias.
func (f *File) FunctionSymbols() ([]Symbol, error) { return f.functionSymbols() }

func (f *File) readFunctionSymbols() ([]Symbol, error) {
	// GNU ld folds nothing, so its external names for one address are aliases. GCC itself folds static functions.
	const gnuLinker = 2
	t := &f.symbolTable
	var symbols []Symbol
	for index := uint32(0); index < t.count(); {
		r := t.record(index)
		rva, placed := f.symbolRVA(index, r)
		mayFold := r.class == classStatic || f.linkerMajor != gnuLinker
		if placed && mayFold && r.kind == typeFunction {
			symbols = append(symbols, Symbol{t.name(r), rva, true})
		}
		index += 1 + uint32(r.auxiliary)
	}
	return sortSymbols(symbols), t.err
}

// sortSymbols returns symbols in order of RVA, and otherwise as they came. Sorting
// numbers is several times faster than a stable sort of the symbols themselves.
func sortSymbols(symbols []Symbol) []Symbol {
	keys := make([]uint64, len(symbols))
	for i, s := range symbols {
		keys[i] = uint64(s.RVA)<<32 | uint64(i)
	}
	slices.Sort(keys)
	sorted := slices.Grow([]Symbol(nil), len(symbols))
	for _, key := range keys {
		sorted = append(sorted, symbols[uint32(key)])
	}
	return sorted
}
