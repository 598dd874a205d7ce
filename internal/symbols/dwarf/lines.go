package dwarf

import (
	"debug/dwarf"
	"errors"
	"io"
	"slices"
	"sort"
	"sync"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// A lineTable is the source positions of a unit. A walk wants a few of its many rows, so they are kept small.
type lineTable struct {
	rows  []lineRow // in order
	paths []string
}

type lineRow struct {
	symbol.Range
	path, line uint32
}

func (t *lineTable) position(row lineRow) symbol.Position {
	return symbol.Position{File: t.paths[row.path], Line: row.line}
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

func (u *unit) readLines(top *dwarf.Entry) error {
	r, err := u.dwarf.LineReader(top)
	if r == nil {
		return err
	}
	scratch := scratchRows.Get().(*[]lineRow)
	defer scratchRows.Put(scratch)
	rows, pathOf := (*scratch)[:0], map[*dwarf.LineFile]uint32{}
	for previous := (dwarf.LineEntry{EndSequence: true}); err == nil; {
		var next dwarf.LineEntry
		err = r.Next(&next)
		if err == nil && !previous.EndSequence && previous.File != nil {
			if covered, ok := u.toRVAs(previous.Address, next.Address); ok {
				if _, known := pathOf[previous.File]; !known {
					pathOf[previous.File] = uint32(len(u.lines.paths))
					u.lines.paths = append(u.lines.paths, previous.File.Name)
				}
				rows = append(rows, lineRow{covered, pathOf[previous.File], uint32(previous.Line)})
			}
		}
		previous = next
	}
	u.files, u.lines.rows, *scratch = r.Files(), slices.Clone(rows), rows
	symbol.Sort(u.lines.rows)
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
