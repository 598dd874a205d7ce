package dwarf

import (
	"debug/dwarf"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// This file finds a unit's functions without reading its other entries. Nearly all of those
// describe types, and debug/dwarf allocates for each: that was most of the cost of naming a frame.

// An abbreviation is what it takes to pass over an entry.
type abbreviation struct {
	forms       []byte
	tag         dwarf.Tag
	hasChildren bool
	hasCode     bool
}

// skim returns the subprograms with code below a unit's top entry. Nests says whether to look within
// entries other than inlined calls. If it returns false, it has met something that it leaves to debug/dwarf.
func (d *Data) skim(top dwarf.Offset, nests bool) (subprograms []dwarf.Offset, ok bool) {
	h, info := d.headerOf(top), d.sections["info"]
	abbreviations := d.abbreviations.read(d.sections["abbrev"], h.abbreviations)
	c := cursor.At(info[:h.end], uint64(top))
	const nowhere = 0
	depth, unwantedFrom := 0, nowhere // of the next entry, and of those within one that is not looked into
	for c.Err() == nil {
		offset, code := dwarf.Offset(c.Offset()), uleb(&c)
		if code == 0 { // it ends a list of children
			if depth == unwantedFrom {
				unwantedFrom = nowhere
			}
			depth--
		} else {
			if code > uint64(len(abbreviations)) || !h.skipFields(&c, abbreviations[code-1].forms) {
				return nil, false
			}
			a := &abbreviations[code-1]
			if a.tag == dwarf.TagSubprogram && a.hasCode && depth > 0 && unwantedFrom == nowhere {
				subprograms = append(subprograms, offset)
			}
			if a.hasChildren {
				isWanted := depth == 0 || (nests && a.tag != dwarf.TagInlinedSubroutine)
				depth++
				if !isWanted && unwantedFrom == nowhere {
					unwantedFrom = depth
				}
			}
		}
		if depth <= 0 {
			return subprograms, c.Err() == nil
		}
	}
	return nil, false
}

// An abbreviationTable is scratch space. Units in a row may share one table, which is then read once.
type abbreviationTable struct {
	offset uint64
	all    []abbreviation
	forms  []byte
}

// read returns the abbreviations at an offset, for as long as they are numbered from 1 on, as compilers do.
func (t *abbreviationTable) read(section []byte, offset uint64) []abbreviation {
	const implicitConstant = 0x21 // its value is here, and not in the entry
	if len(t.all) > 0 && t.offset == offset {
		return t.all
	}
	c, all, forms := cursor.At(section, offset), t.all[:0], t.forms[:0]
	for uleb(&c) == uint64(len(all)+1) {
		a, first := abbreviation{tag: dwarf.Tag(uleb(&c)), hasChildren: c.U8() != 0}, len(forms)
		for attr, form := uleb(&c), uleb(&c); attr != 0 || form != 0; attr, form = uleb(&c), uleb(&c) {
			a.hasCode = a.hasCode || dwarf.Attr(attr) == dwarf.AttrLowpc || dwarf.Attr(attr) == dwarf.AttrRanges
			if form == implicitConstant {
				sleb(&c)
			} else {
				forms = append(forms, byte(min(form, 0xff)))
			}
		}
		if c.Err() != nil {
			break
		}
		a.forms = forms[first:]
		all = append(all, a)
	}
	t.offset, t.all, t.forms = offset, all, forms
	return all
}

// skipFields passes over values of some forms, and reports whether it knows them all.
func (h *header) skipFields(c *cursor.Cursor, forms []byte) bool {
	const mostFields = 256 // some take no bytes, and so cost time that the size of the file does not bound
	if len(forms) > mostFields {
		return false
	}
	for _, form := range forms {
		switch form {
		case 0x19: // flag_present
		case 0x0b, 0x0c, 0x11, 0x25, 0x29: // data1, flag, ref1, strx1, addrx1
			c.Skip(1)
		case 0x05, 0x12, 0x26, 0x2a: // data2, ref2, strx2, addrx2
			c.Skip(2)
		case 0x06, 0x13, 0x28, 0x2c: // data4, ref4, strx4, addrx4
			c.Skip(4)
		case 0x07, 0x14, 0x20: // data8, ref8, ref_sig8
			c.Skip(8)
		case 0x01: // addr
			c.Skip(h.addressSize)
		case 0x0e, 0x17, 0x1f: // strp, sec_offset, line_strp
			c.Skip(h.offsetSize)
		case 0x0d, 0x0f, 0x15, 0x1a, 0x1b, 0x22, 0x23: // sdata, udata, ref_udata, strx, addrx, loclistx, rnglistx
			uleb(c)
		case 0x08: // string
			c.CString()
		case 0x0a: // block1
			c.Skip(uint64(c.U8()))
		case 0x09, 0x18: // block, exprloc
			c.Skip(uleb(c))
		default:
			return false
		}
	}
	return true
}
