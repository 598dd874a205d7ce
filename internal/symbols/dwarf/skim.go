package dwarf

import "debug/dwarf"

// This file finds a unit's functions and inlined calls without reading its other entries. Nearly all of those
// describe types and variables, and debug/dwarf allocates for each: that was most of the cost of naming a frame.

// A skimmed is the little that a skim reads of an entry.
type skimmed struct {
	*abbreviation
	offset     dwarf.Offset
	begin, end uint64 // of its code, if it hasBounds
	sibling    uint64 // from the start of the unit; 0 if the entry does not say
	calls      int    // how many inlined calls it lies in
}

// skim is visit for the entries of one tag that have code. It looks within those whose tags enters accepts.
// If it returns false, it has met something that it leaves to debug/dwarf.
func (u *unit) skim(top dwarf.Offset, wanted dwarf.Tag, enters func(dwarf.Tag) bool) (found []skimmed, ok bool) {
	const unwanted = -1 // in place of the calls, within an entry that is not looked into
	s := scanner{data: u.sections["info"][:u.header.end], at: uint64(top)}
	within := make([]int, 0, 16) // the calls of the children of each entry that is open
	for !s.atEnd() {
		var e skimmed
		if !e.read(&s, u.abbreviations) {
			return nil, false
		}
		isTop := len(within) == 0
		if !isTop {
			e.calls = within[len(within)-1]
		}
		if e.abbreviation != nil && e.tag == wanted && e.hasCode && !isTop && e.calls != unwanted {
			found = append(found, e)
		}
		switch sibling := uint64(u.header.start) + e.sibling; {
		case e.abbreviation == nil:
			within = within[:max(len(within)-1, 0)]
		case !e.hasChildren:
		case isTop:
			within = append(within, 0)
		case e.calls != unwanted && enters(e.tag) && e.tag == dwarf.TagInlinedSubroutine:
			within = append(within, e.calls+1)
		case e.calls != unwanted && enters(e.tag):
			within = append(within, e.calls)
		case sibling > s.at:
			s.at = sibling
		default:
			within = append(within, unwanted)
		}
		if len(within) == 0 {
			return found, !s.overran()
		}
	}
	return nil, false
}

// read passes over an entry, and reports whether it knows how. One that ends a list of children has no abbreviation.
func (e *skimmed) read(s *scanner, abbreviations []abbreviation) bool {
	e.offset = dwarf.Offset(s.at)
	code := s.uleb()
	if code == 0 || code > uint64(len(abbreviations)) {
		return code == 0
	}
	e.abbreviation = &abbreviations[code-1]
	var size uint64
	for _, f := range e.fields {
		s.skip(f.gap)
		switch f.use {
		case asSibling:
			e.sibling = s.number(uint64(f.size))
		case asBegin:
			e.begin = s.number(uint64(f.size))
		case asEnd:
			e.end = s.number(uint64(f.size))
		case asSize:
			size = s.number(uint64(f.size))
		default:
			if !s.skipVarying(f.form) {
				return false
			}
		}
	}
	s.skip(e.rest)
	if size != 0 {
		e.end = e.begin + size
	}
	return true
}
