package dwarf

import "debug/dwarf"

// An abbreviation is what it takes to pass over an entry, and to find its code.
type abbreviation struct {
	fields      []field
	rest        uint64 // the bytes after the last field
	tag         dwarf.Tag
	hasChildren bool
	hasCode     bool
	// hasBounds means that its fields give all of its code.
	hasBounds bool
}

// A field is a value that is read, or whose size varies. The other values are only counted.
type field struct {
	gap  uint64 // the bytes before it, since the last field
	size uint8  // if it is read
	form form
	use  use
}

// A use is what a field is read for.
type use uint8

const (
	notRead use = iota
	asSibling
	asBegin
	asEnd
	asSize
)

func useOf(tag dwarf.Tag, attr dwarf.Attr, f form) use {
	switch {
	case attr == dwarf.AttrSibling && f == formRef4:
		return asSibling
	case tag != dwarf.TagSubprogram:
		return notRead
	case attr == dwarf.AttrLowpc && f == formAddress:
		return asBegin
	case attr == dwarf.AttrHighpc && f == formAddress:
		return asEnd
	case attr == dwarf.AttrHighpc && (f == formData4 || f == formData8):
		return asSize
	}
	return notRead
}

// An abbreviationTable is a unit's abbreviations, for as long as they are numbered from 1 on, as compilers do.
type abbreviationTable struct {
	readFor header // all of it that they depend on
	all     []abbreviation
	fields  []field
	size    uint64 // in the section
	// isSelfContained means that all were read, and that no entry can refer to one in another unit.
	isSelfContained bool
}

// abbreviationsOf returns the table of a unit. Units in a row may share one, which is then read once.
func (d *Data) abbreviationsOf(h header) *abbreviationTable {
	layout := header{abbreviations: h.abbreviations, addressSize: h.addressSize, offsetSize: h.offsetSize}
	if d.lastTable == nil || d.lastTable.readFor != layout {
		d.lastTable = readAbbreviations(d.sections["abbrev"], layout)
	}
	return d.lastTable
}

func readAbbreviations(section []byte, h header) *abbreviationTable {
	const usualCount = 128
	t := &abbreviationTable{readFor: h, isSelfContained: true}
	t.all, t.fields = make([]abbreviation, 0, usualCount), make([]field, 0, usualCount)
	s := scanner{data: section}
	s.skip(h.abbreviations)
	code := s.uleb()
	for ; code == uint64(len(t.all)+1); code = s.uleb() {
		a := t.readOne(&s)
		if s.overran() {
			break
		}
		t.all = append(t.all, a)
	}
	t.size, t.isSelfContained = s.at-h.abbreviations, t.isSelfContained && code == 0
	return t
}

func (t *abbreviationTable) readOne(s *scanner) abbreviation {
	a, first := abbreviation{tag: dwarf.Tag(s.uleb()), hasChildren: s.u8() != 0}, len(t.fields)
	var uses [asSize + 1]int
	hasRanges := false
	for {
		attr, f := dwarf.Attr(s.uleb()), s.form()
		if attr == 0 && f == 0 {
			break
		}
		if f == formImplicit {
			s.sleb()
		}
		if f == formRefAddress || f == formIndirect {
			t.isSelfContained = false
		}
		hasRanges = hasRanges || attr == dwarf.AttrRanges
		a.hasCode = a.hasCode || hasRanges || attr == dwarf.AttrLowpc
		size, isFixed := t.readFor.fixedSize(f)
		use := useOf(a.tag, attr, f)
		uses[use]++
		if isFixed && use == notRead {
			a.rest += size
		} else {
			t.fields, a.rest = append(t.fields, field{a.rest, uint8(size), f, use}), 0
		}
	}
	a.fields, a.hasBounds = t.fields[first:], !hasRanges && uses[asBegin] == 1 && uses[asEnd]+uses[asSize] == 1
	return a
}
