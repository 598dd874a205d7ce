// Package dwarf reads names, lines, inlined calls and variables from the DWARF in a file of MinGW or Go.
package dwarf

import (
	"debug/dwarf"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/pecoff"
)

// maxUnits is how many are kept in memory.
const maxUnits = 64

// Data is the DWARF of an image. It is a symbol.Source and a variable.Source, and reads nothing until it is asked.
type Data struct {
	image     *pecoff.File
	container *pecoff.File      // of the sections: the image, or a separate file
	relocated map[string][]byte // an object's sections

	mu      sync.Mutex
	indexed bool
	err     error
	ranges  []unitRange
	loaded  map[int]*unit // by index in headers

	dwarf    *dwarf.Data // nil until it is needed
	dwarfErr error

	lastTable         *abbreviationTable
	abbreviationsRead uint64 // their bytes, for all the units that were opened alone

	sections map[string][]byte // by their names without ".debug_"
	headers  []header
	origin   dwarf.Offset // where the "info" among them starts in the file's: not 0 for a unit that is alone

	// What only variables need:
	unwind   func() *table.Table
	types    map[dwarf.Offset]*variable.Type
	prefixes map[dwarf.Offset]map[dwarf.Offset]string // by unit, then by type: its namespaces and classes
}

// IsIn reports whether an image, or a separate file for one, has DWARF.
func IsIn(f *pecoff.File) bool {
	isInfo := func(s pecoff.Section) bool { return s.Name == ".debug_info" || s.Name == ".zdebug_info" }
	return !f.Object && slices.ContainsFunc(f.Sections, isInfo)
}

// New returns the DWARF of an image that is in a container: the image itself, or a separate file.
func New(image, container *pecoff.File) *Data {
	return &Data{
		image: image, container: container, loaded: map[int]*unit{},
		unwind: sync.OnceValue(func() *table.Table { return table.Sorted(image) }),
	}
}

// OfObject returns the DWARF of an object, from its relocated sections by their names without ".debug_".
func OfObject(object *pecoff.File, sections map[string][]byte) *Data {
	d := New(object, object)
	d.relocated = sections
	return d
}

// unitAt returns the unit that covers rva, or nil.
func (d *Data) unitAt(rva uint32) (*unit, error) {
	d.index()
	r, ok := symbol.Find(d.ranges, rva)
	if !ok {
		return nil, d.err
	}
	u, ok := d.loaded[r.index]
	var unitErr error
	if !ok {
		if len(d.loaded) == maxUnits {
			clear(d.loaded)
		}
		u, unitErr = d.readUnit(d.headers[r.index])
		d.loaded[r.index] = u
	}
	return u, unitErr
}

// LineAt returns the source position of rva, if there is one. Unlike
// FunctionAt it needs no subprogram, of which assembly often has none.
func (d *Data) LineAt(rva uint32) symbol.Position {
	d.mu.Lock()
	defer d.mu.Unlock()
	u, _ := d.unitAt(rva) // what could be read serves
	if u == nil {
		return symbol.Position{}
	}
	return u.lines.at(rva)
}

// FunctionAt implements symbol.Source.
func (d *Data) FunctionAt(rva uint32) (*symbol.Function, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	u, unitErr := d.unitAt(rva)
	if u == nil {
		return nil, unitErr
	}
	p, ok := symbol.Find(u.pieces, rva)
	if !ok {
		return nil, unitErr
	}
	f, err := u.function(p)
	return f, errors.Join(unitErr, err)
}

// Functions implements symbol.Source. The data may not be queried while it yields.
func (d *Data) Functions() iter.Seq2[*symbol.Function, error] {
	return func(yield func(*symbol.Function, error) bool) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.index()
		if d.err != nil && !yield(nil, d.err) {
			return
		}
		for _, h := range d.headers {
			u, err := d.readUnit(h)
			if err != nil && !yield(nil, err) {
				return
			}
			for _, p := range u.pieces {
				if !yield(u.function(p)) {
					return
				}
			}
		}
	}
}

// LabelBefore implements symbol.Source. DWARF has no labels.
func (*Data) LabelBefore(uint32) (symbol.Label, bool) { return symbol.Label{}, false }

// LabelsAt implements symbol.Source.
func (*Data) LabelsAt(uint32) []symbol.Label { return nil }

// Labels implements symbol.Source.
func (*Data) Labels() iter.Seq[symbol.Label] { return func(func(symbol.Label) bool) {} }

// contain runs code that calls debug/dwarf, which may panic on bad input.
func contain(read func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }: // the file shrank, which is for file.Guard
			panic(cause)
		default:
			err = fmt.Errorf("it is malformed: %v", cause)
		}
		if err != nil {
			err = fmt.Errorf("the DWARF data: %w", err)
		}
	}()
	return read()
}

// toRVAs drops what the linker discarded, which keeps an address outside the code.
func (d *Data) toRVAs(begin, end uint64) (symbol.Range, bool) {
	base := d.container.ImageBase() // the loader changes that of an image in memory
	r := symbol.Range{Begin: uint32(begin - base), End: uint32(end - base)}
	return r, begin >= base && begin < end && end-base <= uint64(d.image.Size()) && d.image.Executable(r.Begin)
}

func (d *Data) codeOf(e *dwarf.Entry) []symbol.Range {
	pairs, _ := d.dwarf.Ranges(e) // an entry with a bad list covers nothing
	var ranges []symbol.Range
	for _, pair := range pairs {
		if r, ok := d.toRVAs(pair[0], pair[1]); ok {
			ranges = append(ranges, r)
		}
	}
	return ranges
}
