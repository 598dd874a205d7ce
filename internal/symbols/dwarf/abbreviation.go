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
	size uint64 // if it is read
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

// An abbreviationTable is scratch space. Units in a row may share one table, which is then read once.
type abbreviationTable struct {
	readFor header
	all     []abbreviation
	fields  []field
}

// read returns the abbreviations of a unit, for as long as they are numbered from 1 on, as compilers do.
func (t *abbreviationTable) read(section []byte, h header) []abbreviation {
	layout := header{abbreviations: h.abbreviations, addressSize: h.addressSize, offsetSize: h.offsetSize}
	if len(t.all) > 0 && t.readFor == layout {
		return t.all
	}
	t.readFor, t.all, t.fields = layout, t.all[:0], t.fields[:0]
	s := scanner{data: section}
	s.skip(h.abbreviations)
	for s.uleb() == uint64(len(t.all)+1) {
		a := t.readOne(&s)
		if s.overran() {
			break
		}
		t.all = append(t.all, a)
	}
	return t.all
}

func (t *abbreviationTable) readOne(s *scanner) abbreviation {
	a, first := abbreviation{tag: dwarf.Tag(s.uleb()), hasChildren: s.u8() != 0}, len(t.fields)
	var uses [asSize + 1]int
	hasRanges := false
	for {
		attr, f := dwarf.Attr(s.uleb()), form(s.uleb())
		if attr == 0 && f == 0 {
			break
		}
		if f == formImplicit {
			s.sleb()
		}
		hasRanges = hasRanges || attr == dwarf.AttrRanges
		a.hasCode = a.hasCode || hasRanges || attr == dwarf.AttrLowpc
		size, isFixed := t.readFor.fixedSize(f)
		use := useOf(a.tag, attr, f)
		uses[use]++
		if isFixed && use == notRead {
			a.rest += size
		} else {
			t.fields, a.rest = append(t.fields, field{a.rest, size, f, use}), 0
		}
	}
	a.fields, a.hasBounds = t.fields[first:], !hasRanges && uses[asBegin] == 1 && uses[asEnd]+uses[asSize] == 1
	return a
}
