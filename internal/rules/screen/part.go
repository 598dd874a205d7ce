package screen

import (
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// maxBytes bounds a function, and so the memory of its marks.
const maxBytes = 1 << 19

// A part is one entry of the function.
type part struct {
	table.Fragment
	body  claim
	marks []mark // for each byte
}

// loadParts reports whether a function's entries are in order, and all of the usual kind.
func (s *Screen) loadParts(first xdata.Function, fragments []xdata.Function) bool {
	s.hasSlot, s.lowestSlot = 0, -wordSize
	size, end := uint64(first.End-first.Begin), first.End
	for _, f := range fragments {
		if f.Begin < end {
			return false
		}
		size, end = size+uint64(f.End-f.Begin), f.End
	}
	if size > maxBytes {
		return false
	}
	s.marks = slices.Grow(s.marks[:0], int(size))[:size]
	s.parts = slices.Grow(s.parts[:0], 1+len(fragments))[:1+len(fragments)]
	marks := s.marks
	for i := range s.parts {
		p, entry := &s.parts[i], first
		if i > 0 {
			entry = fragments[i-1]
		}
		if !s.load(p, entry) || p.Primary().Function != first {
			return false
		}
		p.marks, marks = marks[:entry.End-entry.Begin], marks[entry.End-entry.Begin:]
	}
	return true
}

// load makes p the part for an entry, and reports whether its records are of the usual kind.
func (s *Screen) load(p *part, entry xdata.Function) bool {
	f := &p.Fragment
	if f.Load(s.table, entry) != nil || f.BodyErr() != nil || f.Chain[0].Function != entry {
		return false
	}
	saves := 0
	for i := range f.Chain {
		info := &f.Chain[i].Info
		if info.Version > 2 {
			return false
		}
		for _, op := range info.Ops {
			if op.Kind != xdata.AllocSmall && op.Kind != xdata.AllocLarge && op.Kind != xdata.AllocHuge {
				saves++
			}
		}
	}
	var ok bool
	p.body, ok = s.claimOf(f.Body())
	// A rule keeps only one save of a register, and so does not show that another is untrue.
	return ok && saves == len(f.Body().Saves)
}

// hasBodyAt reports whether all of a part's operations apply at an instruction, unless that is in an epilog.
func (p *part) hasBodyAt(rva uint32) bool {
	answer, _ := p.OutsideEpilog(rva)
	return answer == p.Body()
}

// partAt returns the part that holds an address, or nil.
func (s *Screen) partAt(rva uint32) *part {
	if rva < s.parts[0].Entry.Begin || rva >= s.parts[len(s.parts)-1].Entry.End {
		return nil
	}
	i := sort.Search(len(s.parts), func(i int) bool { return s.parts[i].Entry.End > rva })
	if rva < s.parts[i].Entry.Begin {
		return nil
	}
	return &s.parts[i]
}
