package dwarf

import (
	"debug/dwarf"
	"slices"
	"sort"
	"sync"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// A lineTable is the source positions of a unit. A walk wants a few of its many rows, so they are kept small.
type lineTable struct {
	rows  []lineRow         // in order
	files []*dwarf.LineFile // by number; some are nil
}

type lineRow struct {
	symbol.Range
	file, line uint32
}

func (t *lineTable) hasFile(number uint64) bool {
	return number < uint64(len(t.files)) && t.files[number] != nil
}

func (t *lineTable) position(row lineRow) symbol.Position {
	return symbol.Position{File: t.files[row.file].Name, Line: row.line}
}

// at returns the position of rva, if it has one.
func (t *lineTable) at(rva uint32) symbol.Position {
	if row, ok := symbol.Find(t.rows, rva); ok {
		return t.position(row)
	}
	return symbol.Position{}
}

// within returns the parts of the lines that lie within r.
func (t *lineTable) within(r symbol.Range) []symbol.Line {
	first := sort.Search(len(t.rows), func(i int) bool { return t.rows[i].Begin > r.Begin })
	rows := t.rows[max(first-1, 0):]
	rows = rows[:sort.Search(len(rows), func(i int) bool { return rows[i].Begin >= r.End })]
	lines := slices.Grow([]symbol.Line(nil), len(rows))
	for _, row := range rows {
		if part, ok := row.Clip(r); ok {
			lines = append(lines, symbol.Line{Range: part, Position: t.position(row)})
		}
	}
	return lines
}

// scratchRows is where a table grows, so that only its final size is fresh memory.
var scratchRows = sync.Pool{New: func() any { return new([]lineRow) }}

func (u *unit) readLines() error {
	program, err := u.lineProgram()
	if err != nil {
		return err
	}
	scratch := scratchRows.Get().(*[]lineRow)
	defer scratchRows.Put(scratch)
	u.lines.files = program.files
	rows, inOrder := (*scratch)[:0], true
	previous := lineState{endsSequence: true}
	err = program.run(func(next *lineState) {
		if !previous.endsSequence && previous.address != next.address && u.lines.hasFile(previous.file) {
			if covered, ok := u.toRVAs(previous.address, next.address); ok {
				inOrder = inOrder && (len(rows) == 0 || rows[len(rows)-1].Begin <= covered.Begin)
				rows = append(rows, lineRow{covered, uint32(previous.file), uint32(previous.line)})
			}
		}
		previous = *next
	})
	u.lines.rows, *scratch = slices.Clone(rows), rows
	if !inOrder {
		symbol.Sort(u.lines.rows)
	}
	return err
}
