package pecoff

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

const (
	sectionHeaderSize = 40

	sectionCode          = 0x00000020
	sectionUninitialized = 0x00000080
	sectionManyRelocs    = 0x01000000
	sectionExecute       = 0x20000000
	sectionWrite         = 0x80000000
)

// A fileHeader is the COFF header that images and objects share.
type fileHeader struct {
	machine      uint16
	sections     uint32
	timeStamp    uint32
	symbolsAt    uint32
	symbols      uint32
	optionalSize uint16
	big          bool
}

func readFileHeader(c *cursor.Cursor) fileHeader {
	h := fileHeader{
		machine:      c.U16(),
		sections:     uint32(c.U16()),
		timeStamp:    c.U32(),
		symbolsAt:    c.U32(),
		symbols:      c.U32(),
		optionalSize: c.U16(),
	}
	c.Skip(2)
	return h
}

type sectionHeader struct {
	name             string
	virtualSize, rva uint32
	rawSize, rawAt   uint32
	relocsAt, relocs uint32
	flags            uint32
}

func (f *File) readSectionHeaders(c *cursor.Cursor, count uint32) ([]sectionHeader, error) {
	table := cursor.New(c.Bytes(uint64(count) * sectionHeaderSize))
	if err := c.Err(); err != nil {
		return nil, fmt.Errorf("the table of %d sections: %w", count, err)
	}
	headers := make([]sectionHeader, count)
	for i := range headers {
		h := &headers[i]
		h.name = f.sectionName(table.Bytes(8))
		h.virtualSize, h.rva = table.U32(), table.U32()
		h.rawSize, h.rawAt, h.relocsAt = table.U32(), table.U32(), table.U32()
		table.Skip(4)
		h.relocs = uint32(table.U16())
		table.Skip(2)
		h.flags = table.U32()
	}
	return headers, nil
}

// sectionName resolves a name that may be an offset into the string table, in decimal or base 64.
func (f *File) sectionName(field []byte) string {
	name := shortName(field)
	var offset uint64
	if digits, ok := strings.CutPrefix(name, "//"); ok {
		decoded, _ := base64.StdEncoding.DecodeString("AA" + digits)
		for _, b := range decoded {
			offset = offset<<8 | uint64(b)
		}
	} else if digits, ok := strings.CutPrefix(name, "/"); ok {
		offset, _ = strconv.ParseUint(digits, 10, 32)
	}
	if long := f.symbolTable.sectionName(offset); long != "" {
		return long
	}
	return name
}

func shortName(field []byte) string {
	name, _, _ := bytes.Cut(field, []byte{0})
	return string(name)
}

func (h *sectionHeader) section(rva, size uint32, data []byte) Section {
	return Section{
		Name: h.name, RVA: rva, Size: size, data: data,
		Executable: h.flags&(sectionExecute|sectionCode) != 0,
		writable:   h.flags&sectionWrite != 0,
		stored:     h.rawSize > 0,
	}
}

// rawData returns the part of a section's stored bytes that the file holds.
func (f *File) rawData(h *sectionHeader) []byte {
	if h.rawAt == 0 || h.rawSize == 0 {
		return nil
	}
	size := uint64(len(f.data))
	start, end := uint64(h.rawAt), uint64(h.rawAt)+uint64(h.rawSize)
	if end > size {
		f.warnf("the file is %w: section %s ends at offset %#x, the file at %#x", ErrCutShort, h.name, end, size)
	}
	return f.data[min(start, size):min(end, size):min(end, size)]
}
