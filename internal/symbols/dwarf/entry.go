package dwarf

import (
	"cmp"
	"debug/dwarf"
	"fmt"
	"sort"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// maxLinks is how many abstract origins and specifications are followed from one entry.
const maxLinks = 8

// entryAt returns the entry that an attribute's value refers to, or nil.
func (d *Data) entryAt(reference any) *dwarf.Entry {
	offset, ok := reference.(dwarf.Offset)
	if !ok {
		return nil
	}
	e, _ := d.readEntryAt(offset) // each caller says what is unknown without it
	return e
}

func (d *Data) readEntryAt(offset dwarf.Offset) (*dwarf.Entry, error) {
	r := d.dwarf.Reader()
	r.Seek(offset)
	e, err := r.Next()
	// At a number that has no last byte, debug/dwarf gives a null entry, and no error.
	if e == nil || e.Tag == 0 {
		return nil, cmp.Or(err, fmt.Errorf("there is no entry at %#x of .debug_info", offset))
	}
	return e, nil
}

// declarations returns an entry, and then those that it takes its missing attributes from.
func (d *Data) declarations(e *dwarf.Entry) lineage {
	var all lineage
	for e != nil && len(all) < maxLinks {
		all = append(all, e)
		link := e.Val(dwarf.AttrAbstractOrigin)
		if link == nil {
			link = e.Val(dwarf.AttrSpecification)
		}
		e = d.entryAt(link)
	}
	return all
}

// A lineage is an entry followed by its abstract origins and specifications.
type lineage []*dwarf.Entry

func (l lineage) val(attr dwarf.Attr) any {
	for _, e := range l {
		if value := e.Val(attr); value != nil {
			return value
		}
	}
	return nil
}

func (l lineage) name() string {
	name, _ := l.val(dwarf.AttrName).(string)
	return name
}

func (l lineage) first() *dwarf.Entry { return l[len(l)-1] }

// children returns the entries directly below one.
func (d *Data) children(parent *dwarf.Entry) (list []*dwarf.Entry, err error) {
	err = d.visit(parent, func(e *dwarf.Entry, _ int) bool {
		list = append(list, e)
		return false
	})
	return list, err
}

func number(e *dwarf.Entry, attr dwarf.Attr) (uint64, bool) {
	switch value := e.Val(attr).(type) {
	case int64:
		return uint64(value), true
	case uint64:
		return value, true
	}
	return 0, false
}

// A header is what debug/dwarf keeps to itself of a unit's header.
type header struct {
	start      dwarf.Offset
	firstEntry dwarf.Offset
	version    uint16
	offsetSize uint64

	addressSize   uint64
	abbreviations uint64 // their offset
	end           int
}

// headerOf returns the header of the unit that an entry is in.
func (d *Data) headerOf(entry dwarf.Offset) header {
	i := sort.Search(len(d.headers), func(i int) bool { return d.headers[i].firstEntry > entry })
	if i == 0 {
		return header{}
	}
	return d.headers[i-1]
}

// readHeaders returns those of the units that hold entries. With an error, it returns those before the damage.
func readHeaders(info []byte) (headers []header, err error) {
	const typeUnit, skeleton, splitUnit, splitTypeUnit = 2, 4, 5, 6
	for c := cursor.New(info); c.Len() > 0; {
		h := header{start: dwarf.Offset(c.Offset())}
		length := h.readLength(&c)
		start := uint64(c.Offset())
		unit := cursor.New(c.Bytes(length))
		h.version = unit.U16()
		if h.version >= 5 {
			kind := unit.U8()
			h.addressSize, h.abbreviations = uint64(unit.U8()), h.offset(&unit)
			switch kind {
			case skeleton, splitUnit:
				unit.Skip(8) // an id
			case typeUnit, splitTypeUnit:
				unit.Skip(8 + h.offsetSize) // a signature, and where the type is
			}
		} else {
			h.abbreviations, h.addressSize = h.offset(&unit), uint64(unit.U8())
		}
		h.end = c.Offset()
		switch err := cmp.Or(c.Err(), unit.Err()); {
		case c.Err() == nil && length == 0: // padding
		case err != nil:
			return headers, fmt.Errorf("the unit at %#x of .debug_info: %w", h.start, err)
		case unit.Len() > 0:
			h.firstEntry = dwarf.Offset(start + uint64(unit.Offset()))
			headers = append(headers, h)
		}
	}
	return headers, nil
}

// readLength reads the length that a unit or a table starts with. Its format also gives the size of offsets.
func (h *header) readLength(c *cursor.Cursor) uint64 {
	const longFormat = 0xffffffff
	if length := c.U32(); length != longFormat {
		h.offsetSize = 4
		return uint64(length)
	}
	h.offsetSize = 8
	return c.U64()
}

// offset reads an offset into some section.
func (h *header) offset(c *cursor.Cursor) uint64 {
	if h.offsetSize == 8 {
		return c.U64()
	}
	return uint64(c.U32())
}

// leb reads a LEB128 number, and says how many bits it was written in.
func leb(c *cursor.Cursor) (value uint64, bits uint) {
	for bits < 64 {
		b := c.U8()
		value |= uint64(b&0x7f) << bits
		bits += 7
		if b < 0x80 {
			return value, bits
		}
	}
	c.Failf("a number has over 64 bits")
	return 0, 64
}

func uleb(c *cursor.Cursor) uint64 {
	value, _ := leb(c)
	return value
}

func sleb(c *cursor.Cursor) int64 {
	value, bits := leb(c)
	return signExtend(value, min(bits, 64))
}

func signExtend(value uint64, bits uint) int64 { return int64(value<<(64-bits)) >> (64 - bits) }

// sizedAt reads the item with an index from a table of 4- or 8-byte items in a section.
func (d *Data) sizedAt(section string, table, index, size uint64) (uint64, error) {
	c := cursor.At(d.sections[section], table)
	c.Skip(min(index, 1<<32) * size)
	var value uint64
	if size == 4 {
		value = uint64(c.U32())
	} else {
		value = c.U64()
	}
	if c.Err() != nil {
		return 0, fmt.Errorf("item %d of the table at %#x in .debug_%s: %w", index, table, section, c.Err())
	}
	return value, nil
}
