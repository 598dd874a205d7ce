package pdb

import (
	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// ObjectLines are the lines of an object, in order. Its CodeView has the subsections that a linker copies to a PDB.
type ObjectLines []symbol.Line

// ReadObjectLines reads what it can of an object's .debug$S sections, in which offsets of code have become RVAs.
func ReadObjectLines(sections [][]byte) ObjectLines {
	const signature, subsectionStrings = 4, 0xf3
	var checksums, names []byte
	var tables [][]byte
	for _, section := range sections {
		c := cursor.New(section)
		if c.U32() != signature {
			continue
		}
		for c.Len() > 0 && c.Err() == nil {
			kind, content := c.U32(), c.Bytes(uint64(c.U32()))
			c.Skip(uint64(min(-len(content)&3, c.Len())))
			switch kind {
			case subsectionLines:
				tables = append(tables, content)
			case subsectionChecksums:
				checksums = content
			case subsectionStrings:
				names = content
			}
		}
	}
	files := map[uint32]string{}
	position := func(at sourceLine) symbol.Position {
		const maxPath = 4096
		name, ok := files[at.file]
		if c := cursor.At(checksums, uint64(at.file)); !ok && c.Len() >= 4 {
			text := cursor.At(names, uint64(c.U32()))
			text = cursor.New(text.Bytes(uint64(min(text.Len(), maxPath))))
			name = string(text.CString())
			files[at.file] = name
		}
		return at.in(name)
	}
	var lines []symbol.Line
	for _, table := range tables {
		c := cursor.New(table)
		begin, _, length := c.U32(), c.U32(), c.U32()
		found, _ := parseLines(table, symbol.Range{Begin: begin, End: begin + length}, position) // it hides no other
		lines = append(lines, found...)
	}
	symbol.Sort(lines)
	return lines
}

// LineAt returns the source position of rva, if there is one.
func (lines ObjectLines) LineAt(rva uint32) symbol.Position {
	line, _ := symbol.Find(lines, rva)
	return line.Position
}
