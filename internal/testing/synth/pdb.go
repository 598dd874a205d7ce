package synth

import "slices"

// A PDB has one compiland, whose code is in one section at CodeAt.
type PDB struct {
	PageSize int
	Symbols  []byte // the compiland's records
	Lines    []byte // and its subsections, in which file 0 is "a.c"
	Types    []byte // type records, from index 0x1000
	// ToOriginal and FromOriginal are the OMAP tables, if the image was rearranged.
	ToOriginal, FromOriginal [][2]uint32
	// PData and XData are the streams that hold copies of those sections.
	PData, XData []byte
	// Globals are the global records, and GlobalHash the table that finds them by name.
	Globals, GlobalHash []byte
}

// Record returns a symbol or type record.
func Record(kind uint16, fields ...any) []byte {
	body := Bytes(fields...)
	body = append(body, make([]byte, -len(body)&3)...)
	return Bytes(uint16(len(body)+2), kind, body)
}

// Subsection returns a subsection of line information.
func Subsection(kind int, fields ...any) []byte {
	return Bytes(kind, len(Bytes(fields...)), Bytes(fields...))
}

// File returns the bytes of the PDB. Function id 0x1000 is named "inlined".
func (p *PDB) File() []byte {
	const none, names, compiland, headers, toOriginal, fromOriginal = 0xffff, 5, 6, 7, 8, 9
	lines := Bytes(Subsection(0xf4, 1, 0), p.Lines)
	module := Bytes([34]byte{}, uint16(compiland), 4+len(p.Symbols), 0, len(lines), [16]byte{}, "m\x00m\x00")
	contributions := Bytes(0xeffe0000+19970605, uint16(1), uint16(0), 0, 0x1000, 0, uint16(0), [10]byte{})
	debug := []uint16{none, none, none, none, none, headers, none, none, none, none, none}
	if p.ToOriginal != nil {
		debug[3], debug[4], debug[10] = toOriginal, fromOriginal, headers
	}
	if p.PData != nil {
		debug[7], debug[8] = fromOriginal+1, fromOriginal+2
	}
	dbiStreams := [6]uint16{none, 0, none, 0, none}
	if p.Globals != nil {
		dbiStreams[0], dbiStreams[4] = fromOriginal+3, fromOriginal+4
	}
	id := Record(0x1601, 0, 0, "inlined\x00")
	return msf(p.PageSize, [][]byte{
		nil,
		Bytes(20000404, 0, 7, "0123456789abcdef", 7, "/names\x00", 1, 1, 0, 0, 0, names),
		Bytes(20040203, 56, 0x1000, 0x1000+len(p.Types)/4, len(p.Types), uint16(none), [34]byte{}, p.Types),
		Bytes(-1, 19990903, 2, dbiStreams,
			len(module), len(contributions), 0, 0, 0, 0, 2*len(debug), 0, 0, 0, module, contributions, debug),
		Bytes(20040203, 56, 0x1000, 0x1001, len(id), uint16(none), [34]byte{}, id),
		Bytes(0xeffeeffe, 1, 7, "\x00a.c\x00m\x00"),
		Bytes(4, p.Symbols, lines),
		Bytes(".text\x00\x00\x00", 0x1000, CodeAt, [20]byte{}, 0x60000020,
			".rdata\x00\x00", 0x1000, CodeAt+0x1000, [20]byte{}, 0x40000040),
		Bytes(p.ToOriginal),
		Bytes(p.FromOriginal),
		p.XData,
		p.PData,
		p.GlobalHash,
		p.Globals,
	})
}

// msf stores each stream's pages in reverse, so that a reader cannot take them to be contiguous.
func msf(pageSize int, streams [][]byte) []byte {
	file := make([]byte, pageSize)
	store := func(data []byte) (pages []uint32) {
		for _, page := range slices.Backward(slices.Collect(slices.Chunk(data, pageSize))) {
			pages = slices.Insert(pages, 0, uint32(len(file)/pageSize))
			file = append(append(file, page...), make([]byte, pageSize-len(page))...)
		}
		return pages
	}
	directory, pages := Bytes(len(streams)), []uint32(nil)
	for _, s := range streams {
		directory, pages = append(directory, Bytes(len(s))...), append(pages, store(s)...)
	}
	directory = append(directory, Bytes(pages)...)
	pageMap := store(Bytes(store(directory)))
	copy(file, Bytes("Microsoft C/C++ MSF 7.00\r\n\x1aDS\x00\x00\x00",
		pageSize, 1, len(file)/pageSize, len(directory), 0, pageMap))
	return file
}
