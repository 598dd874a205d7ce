package pdb

import (
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// Kinds of subsections.
const (
	subsectionLines     = 0xf2
	subsectionChecksums = 0xf4
	subsectionInlinees  = 0xf6
	subsectionImports   = 0xf7
	subsectionExports   = 0xf8
)

// Compilers mark code that has no line with these.
const hiddenLine, steppedLine = 0xfeefee, 0xf00f00

type lineIndex struct {
	tables    []lineTable
	checksums []byte
	inlinees  map[uint32]sourceLine // where each inlined function starts
	files     map[uint32]string
	imports   []idImports
	exports   map[uint32]uint32 // from its own ids to the PDB's
	lastTable lineTable
	lastLines []symbol.Line
}

type lineTable struct {
	symbol.Range
	at, size uint32
}

type sourceLine struct{ file, line uint32 }

func (u *compiland) indexLines(at, size uint32) error {
	const headerSize = 8
	u.inlinees, u.files = map[uint32]sourceLine{}, map[uint32]string{}
	defer func() { symbol.Sort(u.tables) }()
	if err := u.stream.checkRange(at, size); err != nil {
		return err
	}
	for at, end := uint64(at), uint64(at+size); at+headerSize <= end; {
		header, err := u.stream.view(uint32(at), headerSize)
		if err != nil {
			return err
		}
		kind, length := le.Uint32(header), le.Uint32(header[4:])
		if err := u.indexSubsection(kind, uint32(at)+headerSize, length); err != nil {
			return err
		}
		at += headerSize + (uint64(length)+3)&^3
	}
	return nil
}

func (u *compiland) indexSubsection(kind, at, size uint32) (err error) {
	var data []byte
	switch kind {
	case subsectionLines:
		data, err = u.stream.view(at, min(size, 12))
		c := cursor.New(data)
		offset, section, _, length := c.U32(), c.U16(), c.U16(), c.U32()
		if begin, ok := u.file.layout.rva(section, offset); ok && length > 0 {
			u.tables = append(u.tables, lineTable{symbol.Range{Begin: begin, End: begin + length}, at, size})
		}
	case subsectionChecksums:
		u.checksums, err = u.stream.copy(at, size)
	case subsectionImports:
		data, err = u.stream.copy(at, size)
		u.readImports(data)
	case subsectionExports:
		data, err = u.stream.view(at, size)
		u.readExports(data)
	case subsectionInlinees:
		data, err = u.stream.view(at, size)
		c := cursor.New(data)
		for extended := c.U32() == 1; c.Len() > 0; {
			id, start := c.U32(), sourceLine{c.U32(), c.U32()}
			u.inlinees[id] = start
			if extended {
				c.Skip(4 * uint64(c.U32()))
			}
		}
	}
	return err
}

func (u *compiland) position(at sourceLine) symbol.Position {
	name, ok := u.files[at.file]
	if c := cursor.At(u.checksums, uint64(at.file)); !ok && c.Len() >= 4 {
		name = u.file.text(c.U32())
		u.files[at.file] = name
	}
	return at.in(name)
}

func (at sourceLine) in(file string) symbol.Position {
	if at.line == hiddenLine || at.line == steppedLine {
		at.line = 0
	}
	return symbol.Position{File: file, Line: at.line}
}

// continueOverHidden gives hidden code the line before it, whose statement it serves. At the start there is none.
func continueOverHidden(lines []symbol.Line) {
	for i := 1; i < len(lines); i++ {
		if lines[i].Line == 0 {
			lines[i].Position = lines[i-1].Position
		}
	}
}

// LineAt returns the source position of rva, if there is one. Unlike
// FunctionAt it needs no procedure, of which NASM records none.
func (f *File) LineAt(rva uint32) symbol.Position {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, translated := f.layout.toOriginal.translate(rva)
	index, ok := f.compilandAt(original)
	if !translated || !ok {
		return symbol.Position{}
	}
	lines, _ := f.compiland(index).lines(symbol.Range{Begin: original, End: original + 1}) // what could be read serves
	line, _ := symbol.Find(lines, original)
	return line.Position
}

// lines returns the lines within r, as the function's own code sees them: an inlined call is one line.
func (u *compiland) lines(r symbol.Range) ([]symbol.Line, error) {
	first := max(sort.Search(len(u.tables), func(i int) bool { return u.tables[i].Begin > r.Begin })-1, 0)
	for first > 0 && u.tables[first-1].Begin == u.tables[first].Begin {
		first--
	}
	var lines []symbol.Line
	covered := uint32(0)
	for _, t := range u.tables[first:] {
		if t.Begin >= r.End {
			break
		}
		if t.End <= max(r.Begin, covered) || t.Begin < covered { // of a function that was folded with this one
			continue
		}
		all, err := u.readLines(t)
		if err != nil {
			return lines, err
		}
		lines, covered = append(lines, symbol.Within(all, r)...), t.End
	}
	return lines, nil
}

// readLines reads a table. It keeps the last one, since assembly has one for many functions.
func (u *compiland) readLines(t lineTable) ([]symbol.Line, error) {
	if t == u.lastTable {
		return u.lastLines, nil
	}
	data, err := u.stream.view(t.at, t.size)
	if err != nil {
		return nil, err
	}
	lines, err := parseLines(data, t.Range, u.position)
	if err != nil {
		return nil, u.stream.errorf("the lines at offset %#x: %w", t.at, err)
	}
	u.lastTable, u.lastLines = t, lines
	return lines, nil
}

// parseLines reads the subsection with the lines of a range of code.
func parseLines(data []byte, code symbol.Range, positionOf func(sourceLine) symbol.Position) ([]symbol.Line, error) {
	const headerSize, blockHeaderSize, lineMask = 12, 12, 1<<24 - 1
	var lines []symbol.Line
	c := cursor.At(data, headerSize)
	for c.Len() > 0 {
		file, count, size := c.U32(), c.U32(), c.U32()
		block := cursor.New(c.Bytes(uint64(size - blockHeaderSize)))
		for range min(count, uint32(block.Len()/8)) {
			begin := code.Begin + block.U32()
			position := positionOf(sourceLine{file, block.U32() & lineMask})
			lines = append(lines, symbol.Line{Range: symbol.Range{Begin: begin, End: code.End}, Position: position})
		}
	}
	if err := c.Err(); err != nil {
		return nil, err
	}
	symbol.Sort(lines)
	continueOverHidden(lines)
	// Of several lines at one address, the last has the code, as for DIA and dump_syms. The others have
	// none, like the opening brace of a function that needs no prolog.
	for i := 1; i < len(lines); i++ {
		lines[i-1].End = lines[i].Begin
	}
	return slices.DeleteFunc(lines, func(l symbol.Line) bool { return l.Begin >= l.End }), nil
}
