package dwarf

import (
	"cmp"
	"debug/dwarf"
	"fmt"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// This file finds which unit covers an address.

type unitRange struct {
	symbol.Range
	index int // in the headers
}

func (d *Data) index() {
	if d.indexed {
		return
	}
	d.indexed = true
	d.err = contain(func() (err error) {
		if err := d.findSections(); err != nil {
			return err
		}
		d.headers, err = readHeaders(d.sections["info"])
		listed := d.listedRanges()
		for i, h := range d.headers {
			ranges, isListed := listed[uint64(h.start)]
			if !isListed {
				var topErr error
				ranges, topErr = d.rangesOfTop(h)
				err = cmp.Or(err, topErr)
			}
			for _, r := range ranges {
				d.ranges = append(d.ranges, unitRange{r, i})
			}
		}
		return err
	})
	symbol.Sort(d.ranges)
}

// listedRanges returns the code of units by their offsets, as far as .debug_aranges gives it.
// GCC writes that section, and it spares a look at each unit. A unit with a damaged list is left out.
func (d *Data) listedRanges() map[uint64][]symbol.Range {
	const version, addressSize, pairSize = 2, 8, 16
	listed := map[uint64][]symbol.Range{}
	if d.container.Object {
		return listed // it would have to be relocated
	}
	for c := cursor.New(d.sections["aranges"]); c.Len() > 0; {
		var h header
		start := c.Offset()
		length := h.readLength(&c)
		beforeList := c.Offset() - start
		list := cursor.New(c.Bytes(length))
		isUsual := list.U16() == version
		unit := h.offset(&list)
		isUsual = isUsual && list.U8() == addressSize && list.U8() == 0 // there are no segments
		list.Skip(uint64(-(beforeList + list.Offset()) & (pairSize - 1)))
		if !isUsual || list.Err() != nil || list.Len()%pairSize != 0 {
			continue
		}
		if ranges, ok := d.readRangeList(&list); ok {
			listed[unit] = append(listed[unit], ranges...)
		}
	}
	return listed
}

// readRangeList reports whether all of a list is code, or was discarded. Linkers leave that at 0, 1 or -1.
func (d *Data) readRangeList(list *cursor.Cursor) (ranges []symbol.Range, ok bool) {
	for list.Len() > 0 {
		begin, size := list.U64(), list.U64()
		r, isCode := d.toRVAs(begin, begin+size)
		isDiscarded := size == 0 || int64(begin) <= 1
		switch {
		case isCode:
			ranges = append(ranges, r)
		case !isDiscarded:
			return nil, false
		}
	}
	return ranges, true
}

// rangesOfTop returns the code that a unit's top entry covers.
func (d *Data) rangesOfTop(h header) ([]symbol.Range, error) {
	if err := d.open(); err != nil {
		return nil, err
	}
	top, err := d.readEntryAt(h.firstEntry)
	if err != nil {
		return nil, err
	}
	if hasCode, err := mayHaveCode(top); !hasCode {
		return nil, err
	}
	return d.codeOf(top), nil
}

// mayHaveCode reports whether a top entry is that of a whole compilation. It is an error if it is no unit's at all.
func mayHaveCode(top *dwarf.Entry) (bool, error) {
	switch top.Tag {
	case dwarf.TagCompileUnit:
		return true, nil
	case dwarf.TagPartialUnit, dwarf.TagTypeUnit, dwarf.TagSkeletonUnit:
		return false, nil
	}
	return false, fmt.Errorf("the unit's first entry, at %#x of .debug_info, is a %s", top.Offset, top.Tag)
}
