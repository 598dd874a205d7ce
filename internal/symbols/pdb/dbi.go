package pdb

import (
	"github.com/unwind64/unwind64/internal/base/cursor"
)

// dbi is the stream that says where everything about code is.
type dbi struct {
	stream           *stream
	age              uint32
	machine          uint16 // as in a COFF header, or 0
	publics, symbols *stream
	globals          *stream // the hash table of global names
	compilands       []compilandEntry
	debugStreams     []byte // their numbers, two bytes each

	contributionsAt, contributionSize uint32
	contributions                     int
}

type compilandEntry struct {
	name                            []byte
	stream                          uint16
	symbolsSize, oldLines, newLines uint32
}

func (d *dbi) read(m *msf) error {
	const headerSize = 64
	d.stream = m.stream(dbiStream)
	header, err := d.stream.copy(0, headerSize)
	if err != nil {
		return err
	}
	d.age, d.machine = le.Uint32(header[8:]), le.Uint16(header[58:])
	d.publics, d.symbols = m.stream(uint32(le.Uint16(header[16:]))), m.stream(uint32(le.Uint16(header[20:])))
	d.globals = m.stream(uint32(le.Uint16(header[12:])))
	c := cursor.At(header, 24)
	// The sizes of the parts that follow the header.
	compilands, contributions, sectionMap, sources, typeServers := c.U32(), c.U32(), c.U32(), c.U32(), c.U32()
	c.Skip(4)
	debug, editAndContinue := c.U32(), c.U32()

	list, err := d.stream.copy(headerSize, compilands)
	if err != nil {
		return err
	}
	d.readCompilands(list)
	if err := d.locateContributions(headerSize+compilands, contributions); err != nil {
		return err
	}
	debugAt := headerSize + compilands + contributions + sectionMap + sources + typeServers + editAndContinue
	d.debugStreams, err = d.stream.copy(debugAt, debug)
	return err
}

func (d *dbi) readCompilands(list []byte) {
	const streamField, fixedSize = 34, 64
	var claimed [1 << 16]bool // compilands that share a stream would multiply the work
	for c := cursor.New(list); c.Len() >= fixedSize; c.Skip(uint64(-c.Offset() & 3)) {
		fields := cursor.At(c.Bytes(fixedSize), streamField)
		entry := compilandEntry{
			stream: fields.U16(), symbolsSize: fields.U32(), oldLines: fields.U32(), newLines: fields.U32(),
		}
		if claimed[entry.stream] || entry.stream == noStream {
			entry = compilandEntry{stream: noStream}
		}
		claimed[entry.stream] = true
		entry.name = c.CString()
		d.compilands = append(d.compilands, entry)
		c.CString()
	}
}

func (d *dbi) locateContributions(at, size uint32) error {
	const version2 = 0xeffe0000 + 20140516
	if size < 4 {
		return nil
	}
	if err := d.stream.checkRange(at, size); err != nil {
		return err
	}
	version, err := d.stream.view(at, 4)
	if err != nil {
		return err
	}
	d.contributionSize = 28
	if le.Uint32(version) == version2 {
		d.contributionSize = 32
	}
	d.contributionsAt, d.contributions = at+4, int((size-4)/d.contributionSize)
	return nil
}
