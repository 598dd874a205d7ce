package pdb

import (
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// An inlineSite is an inlined call with the lines of its own source.
type inlineSite struct {
	depth            int
	name, parameters string
	typ              uint32
	lines            []symbol.Line
}

// inlineSites returns the calls that are inlined in a chunk, each before those within it.
func (u *compiland) inlineSites(offset, end uint32, c chunk) ([]inlineSite, error) {
	var sites []inlineSite
	for depth := 0; offset < end; {
		r, err := u.stream.record(offset)
		if err != nil {
			return sites, err
		}
		offset = r.next
		switch r.kind {
		case symInlineSite, symInlineSite2:
			r.Skip(8)
			id := r.U32()
			if r.kind == symInlineSite2 {
				r.Skip(4)
			}
			if lines := u.annotatedLines(&r.Cursor, u.inlinees[id], c); len(lines) > 0 {
				name, typ := u.file.inlinee(u.resolveID(id))
				sites = append(sites, inlineSite{depth: depth, name: name, typ: typ, lines: lines})
			}
			depth++
		case symInlineSiteEnd:
			depth--
		}
	}
	return sites, nil
}

// The operations of the little program that gives an inlined call's lines.
const (
	annotateOffset = iota + 1
	annotateChunk
	annotateAdvance
	annotateLength
	annotateFile
	annotateLine
	annotateAdvanceAndLine   = 11
	annotateLengthAndAdvance = 12
)

func (u *compiland) annotatedLines(c *cursor.Cursor, at sourceLine, in chunk) []symbol.Line {
	var (
		lines          []symbol.Line
		offset, number uint32
		open           bool // the last line ends where the next starts
	)
	begin := func(advance uint32) {
		offset += advance
		if open {
			lines[len(lines)-1].End = in.Begin + offset
		}
		open = number == in.number
		if open {
			rest := symbol.Range{Begin: in.Begin + offset, End: in.End}
			lines = append(lines, symbol.Line{Range: rest, Position: u.position(at)})
		}
	}
	finish := func(length uint32) {
		offset += length
		if open {
			lines[len(lines)-1].End, open = in.Begin+offset, false
		}
	}
	for operation := compressed(c); operation != 0; operation = compressed(c) {
		switch operand := compressed(c); operation {
		case annotateOffset:
			offset = operand
		case annotateChunk:
			number, offset, open = operand, 0, false
		case annotateAdvance:
			begin(operand)
		case annotateLength:
			finish(operand)
		case annotateFile:
			at.file = operand
		case annotateLine:
			at.line += signed(operand)
		case annotateAdvanceAndLine:
			at.line += signed(operand >> 4)
			begin(operand & 15)
		case annotateLengthAndAdvance:
			begin(compressed(c))
			finish(operand)
			offset -= operand // the next advance counts from this line's start
		}
	}
	continueOverHidden(lines)
	return lines
}

// compressed reads a big-endian number whose top bits give its length. It is 0 at the end.
func compressed(c *cursor.Cursor) uint32 {
	if c.Len() == 0 {
		return 0
	}
	switch first := uint32(c.U8()); {
	case first < 0x80:
		return first
	case first < 0xc0:
		return first&0x3f<<8 | uint32(c.U8())
	default:
		return first&0x1f<<24 | uint32(c.U8())<<16 | uint32(c.U8())<<8 | uint32(c.U8())
	}
}

func signed(n uint32) uint32 {
	if n&1 != 0 {
		return -(n >> 1)
	}
	return n >> 1
}

// A cell is a range of code in which no site starts or ends a line.
type cell struct {
	symbol.Line
	depth int // the number of inlined calls that are active
}

// addInlines restates sites in the common model, where lines are the innermost
// ones and each call says where it was made. It paints each site over its parent.
func addInlines(f *symbol.Function, sites []inlineSite) error {
	if len(sites) == 0 {
		return nil
	}
	edges := cellEdges(f, sites)
	cells := make([]cell, len(edges)-1)
	for i := range cells {
		line, _ := symbol.Find(f.Lines, edges[i])
		cells[i].Line = symbol.Line{Range: symbol.Range{Begin: edges[i], End: edges[i+1]}, Position: line.Position}
	}
	const maxDepth = 256 // on average over the cells
	work := maxDepth * len(cells)
	for _, site := range sites {
		first := len(f.Inlines)
		for _, line := range site.lines {
			i, _ := slices.BinarySearch(edges, line.Begin)
			for ; i < len(cells) && cells[i].Begin < line.End; i++ {
				work--
				if work < 0 {
					return fmt.Errorf("the inlined calls of %s overlap more than %d deep", f.Name, maxDepth)
				}
				if c := &cells[i]; c.depth == site.depth {
					noteCall(f, first, &site, c)
					c.depth, c.Position = c.depth+1, line.Position
				}
			}
		}
	}
	f.Lines = nil
	for _, c := range cells {
		if last := len(f.Lines) - 1; last >= 0 && f.Lines[last].Position == c.Position {
			f.Lines[last].End = c.End
		} else {
			f.Lines = append(f.Lines, c.Line)
		}
	}
	return nil
}

func cellEdges(f *symbol.Function, sites []inlineSite) []uint32 {
	edges := []uint32{f.Begin, f.End}
	add := func(lines []symbol.Line) {
		for _, line := range lines {
			if r, ok := line.Clip(f.Range); ok {
				edges = append(edges, r.Begin, r.End)
			}
		}
	}
	add(f.Lines)
	for _, site := range sites {
		add(site.lines)
	}
	slices.Sort(edges)
	return slices.Compact(edges)
}

// noteCall adds a cell to a site's calls, which start at f.Inlines[first].
func noteCall(f *symbol.Function, first int, site *inlineSite, c *cell) {
	if last := len(f.Inlines) - 1; last < first || f.Inlines[last].Call != c.Position {
		call := symbol.Inline{Depth: site.depth, Name: site.name, Parameters: site.parameters, Call: c.Position}
		f.Inlines = append(f.Inlines, call)
	}
	call := &f.Inlines[len(f.Inlines)-1]
	if last := len(call.Ranges) - 1; last >= 0 && call.Ranges[last].End == c.Begin {
		call.Ranges[last].End = c.End
	} else {
		call.Ranges = append(call.Ranges, c.Range)
	}
}
