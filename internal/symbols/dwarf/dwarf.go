// Package dwarf reads names, lines, inlined calls and variables from the DWARF in a file of MinGW or Go.
package dwarf

import (
	"bytes"
	"compress/zlib"
	"debug/dwarf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/pecoff"
)

const (
	maxUnpacked = 1 << 30 // of all compressed sections together
	maxUnits    = 64      // that are kept in memory
)

// Data is the DWARF of an image. It is a symbol.Source and a variable.Source, and reads nothing until it is asked.
type Data struct {
	image     *pecoff.File
	container *pecoff.File      // of the sections: the image, or a separate file
	relocated map[string][]byte // an object's sections

	mu      sync.Mutex
	indexed bool
	err     error
	dwarf   *dwarf.Data
	units   []*dwarf.Entry
	ranges  []unitRange
	loaded  map[int]*unit

	abbreviations abbreviationTable // that skim read last

	sections map[string][]byte // by their names without ".debug_"
	headers  []header

	// What only variables need:
	unwind   *table.Table
	types    map[dwarf.Offset]*variable.Type
	prefixes map[dwarf.Offset]map[dwarf.Offset]string // by unit, then by type: its namespaces and classes
}

type unitRange struct {
	symbol.Range
	index int
}

// IsIn reports whether an image, or a separate file for one, has DWARF.
func IsIn(f *pecoff.File) bool {
	isInfo := func(s pecoff.Section) bool { return s.Name == ".debug_info" || s.Name == ".zdebug_info" }
	return !f.Object && slices.ContainsFunc(f.Sections, isInfo)
}

// New returns the DWARF of an image that is in a container: the image itself, or a separate file.
func New(image, container *pecoff.File) *Data {
	return &Data{image: image, container: container, loaded: map[int]*unit{}}
}

// OfObject returns the DWARF of an object, from its relocated sections by their names without ".debug_".
func OfObject(object *pecoff.File, sections map[string][]byte) *Data {
	return &Data{image: object, container: object, relocated: sections, loaded: map[int]*unit{}}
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
		u, unitErr = d.readUnit(d.units[r.index])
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
		for _, entry := range d.units {
			u, err := d.readUnit(entry)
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

func (d *Data) index() {
	if d.indexed {
		return
	}
	d.indexed = true
	d.err = contain(func() error {
		if err := d.open(); err != nil {
			return err
		}
		for r, nulls := d.dwarf.Reader(), 0; ; r.SkipChildren() {
			entry, err := r.Next()
			switch {
			case entry == nil:
				return err
			case entry.Tag != 0:
				nulls = 0
			case nulls == maxPadding:
				return errors.New("a unit of .debug_info ends in the middle of a number")
			default:
				nulls++
			}
			if entry.Tag == dwarf.TagCompileUnit {
				for _, covered := range d.codeOf(entry) {
					d.ranges = append(d.ranges, unitRange{covered, len(d.units)})
				}
				d.units = append(d.units, entry)
			}
		}
	})
	symbol.Sort(d.ranges)
}

func (d *Data) open() (err error) {
	sections, room := map[string][]byte{}, int64(maxUnpacked)
	for _, s := range d.container.Sections {
		data := d.container.Bytes(s.RVA)
		if name, ok := strings.CutPrefix(s.Name, ".debug_"); ok {
			sections[name] = data
		} else if name, ok := strings.CutPrefix(s.Name, ".zdebug_"); ok {
			sections[name], err = unpack(data, room)
			if err != nil {
				return fmt.Errorf("section %s: %w", s.Name, err)
			}
			room -= int64(len(sections[name]))
		}
	}
	maps.Copy(sections, d.relocated)
	d.sections = sections
	d.dwarf, err = dwarf.New(sections["abbrev"], nil, nil, sections["info"], sections["line"], nil,
		sections["ranges"], sections["str"])
	if err != nil {
		return err
	}
	for _, name := range []string{"addr", "line_str", "str_offsets", "rnglists"} {
		if err := d.dwarf.AddSection(".debug_"+name, sections[name]); err != nil {
			return err
		}
	}
	return nil
}

func unpack(data []byte, room int64) ([]byte, error) {
	const headerSize = 12
	if len(data) < headerSize || string(data[:4]) != "ZLIB" {
		return data, nil
	}
	size := binary.BigEndian.Uint64(data[4:])
	if size > uint64(room) {
		return nil, fmt.Errorf("it unpacks to %d bytes, over the limit of %d for all sections", size, maxUnpacked)
	}
	r, err := zlib.NewReader(bytes.NewReader(data[headerSize:]))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, int64(size)))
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

// maxPadding bounds the null entries between two units. At a number that
// has no last byte, debug/dwarf gives null entries for ever, and no error.
const maxPadding = 1 << 16
