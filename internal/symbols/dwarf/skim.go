package dwarf

import "debug/dwarf"

// This file finds a unit's functions without reading its other entries. Nearly all of those
// describe types, and debug/dwarf allocates for each: that was most of the cost of naming a frame.

// A skimmed is the little that a skim reads of an entry.
type skimmed struct {
	offset     dwarf.Offset
	hasBounds  bool
	begin, end uint64 // of its code, if it hasBounds
	sibling    uint64 // from the start of the unit; 0 if the entry does not say
}

// skim returns the subprograms with code below a unit's top entry. Nests says whether to look within
// entries other than inlined calls. If it returns false, it has met something that it leaves to debug/dwarf.
func (d *Data) skim(top dwarf.Offset, nests bool) (subprograms []skimmed, ok bool) {
	h := d.headerOf(top)
	abbreviations := d.abbreviations.read(d.sections["abbrev"], h)
	s := scanner{data: d.sections["info"][:h.end], at: uint64(top)}
	const nowhere = 0
	depth, unwantedFrom := 0, nowhere // of the next entry, and of those within one that is not looked into
	for !s.atEnd() {
		e := skimmed{offset: dwarf.Offset(s.at)}
		code := s.uleb()
		if code == 0 { // it ends a list of children
			if depth == unwantedFrom {
				unwantedFrom = nowhere
			}
			depth--
		} else {
			if code > uint64(len(abbreviations)) || !e.read(&s, &abbreviations[code-1]) {
				return nil, false
			}
			a := &abbreviations[code-1]
			if a.tag == dwarf.TagSubprogram && a.hasCode && depth > 0 && unwantedFrom == nowhere {
				subprograms = append(subprograms, e)
			}
			isWanted := depth == 0 || (nests && a.tag != dwarf.TagInlinedSubroutine)
			switch sibling := uint64(h.start) + e.sibling; {
			case !a.hasChildren:
			case !isWanted && sibling > s.at:
				s.at = sibling
			case !isWanted && unwantedFrom == nowhere:
				depth++
				unwantedFrom = depth
			default:
				depth++
			}
		}
		if depth <= 0 {
			return subprograms, !s.overran()
		}
	}
	return nil, false
}

// read passes over the values of an entry, and reports whether it knows all their forms.
func (e *skimmed) read(s *scanner, a *abbreviation) bool {
	var size uint64
	for i := range a.fields {
		f := &a.fields[i]
		s.skip(f.gap)
		switch f.use {
		case asSibling:
			e.sibling = s.number(f.size)
		case asBegin:
			e.begin = s.number(f.size)
		case asEnd:
			e.end = s.number(f.size)
		case asSize:
			size = s.number(f.size)
		default:
			if !s.skipVarying(f.form) {
				return false
			}
		}
	}
	s.skip(a.rest)
	if size != 0 {
		e.end = e.begin + size
	}
	e.hasBounds = a.hasBounds
	return true
}
