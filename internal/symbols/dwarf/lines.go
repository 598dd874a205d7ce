package dwarf

import (
	"sort"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// rowsInAStretch is the most that a stretch has.
const rowsInAStretch = 64

// A lineTable is the source positions of a unit. A walk wants a few of its many rows. So it keeps
// only places from which the program can be run again, and the code that the rows from each cover.
type lineTable struct {
	lineProgram
	stretches []stretch // in order of address
}

// A stretch is some rows of one sequence, whose addresses do not fall.
type stretch struct {
	symbol.Range
	first lineMachine // as it stands at the first row
	rows  int         // the last of them ends where Range does
}

func (u *unit) readLines() error {
	if err := u.readLineProgram(&u.lines.lineProgram); err != nil {
		return err
	}
	m := u.lines.start()
	var open stretch
	end := uint64(0) // of its rows so far
	finish := func() {
		if covered, ok := u.toRVAs(open.first.address, end); ok {
			open.Range = covered
			u.lines.stretches = append(u.lines.stretches, open)
		}
	}
	for isOpen := false; m.next(); isOpen = !m.endsSequence {
		goesOn := isOpen && m.address >= end
		if goesOn {
			open.rows, end = open.rows+1, m.address
		}
		if !goesOn || open.rows == rowsInAStretch {
			finish()
			open, end = stretch{first: m}, m.address
		}
	}
	finish()
	symbol.Sort(u.lines.stretches)
	return m.err
}

// at returns the position of rva, if it has one.
func (t *lineTable) at(rva uint32) symbol.Position {
	if lines := t.within(symbol.Range{Begin: rva, End: rva + 1}); len(lines) > 0 {
		return lines[0].Position
	}
	return symbol.Position{}
}

// within returns the parts of the lines that lie within r.
func (t *lineTable) within(r symbol.Range) (lines []symbol.Line) {
	first := sort.Search(len(t.stretches), func(i int) bool { return t.stretches[i].Begin > r.Begin })
	if first > 0 {
		// A linker that folds functions leaves each its own rows.
		first -= len(symbol.StartingAt(t.stretches, t.stretches[first-1].Begin))
	}
	for i := first; i < len(t.stretches) && t.stretches[i].Begin < r.End; i++ {
		lines = t.stretches[i].appendLines(lines, r)
	}
	symbol.Sort(lines)
	return lines
}

func (s *stretch) appendLines(lines []symbol.Line, r symbol.Range) []symbol.Line {
	m, covered := s.first, symbol.Range{End: s.Begin}
	for i := 0; i < s.rows && covered.End < r.End; i++ {
		row := m.lineState
		m.next()
		covered = symbol.Range{Begin: covered.End, End: covered.End + uint32(m.address-row.address)}
		if part, ok := covered.Clip(r); ok && m.hasFile(row.file) {
			position := symbol.Position{File: m.files[row.file].Name, Line: uint32(row.line)}
			lines = append(lines, symbol.Line{Range: part, Position: position})
		}
	}
	return lines
}
