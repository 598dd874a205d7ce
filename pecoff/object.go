package pecoff

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/xdata"
)

const (
	bigObjectClass = "\xc7\xa1\xba\xd1\xee\xba\xa9\x4b\xaf\x20\xfa\xf6\x6a\xa4\xdc\xb8"

	firstSectionRVA = 0x1000 // so that 0 still means "none"
	spacing         = 16     // between sections and between undefined symbols
	relocationSize  = 10

	relocAddr64   = 1
	relocAddr32   = 2
	relocAddr32NB = 3
	relocRel32    = 4
	relocRel32By5 = 9
	relocSecRel   = 11
)

var le = binary.LittleEndian

func readObjectHeader(c *cursor.Cursor, data []byte) fileHeader {
	const machineField, classField, countsField = 6, 12, 44
	if !file.Is(data, "\x00\x00\xff\xff") || !bytes.HasPrefix(data[min(classField, len(data)):], []byte(bigObjectClass)) {
		header := readFileHeader(c)
		c.Skip(uint64(header.optionalSize))
		return header
	}
	c.MoveTo(machineField)
	header := fileHeader{big: true, machine: c.U16(), timeStamp: c.U32()}
	c.MoveTo(countsField)
	header.sections, header.symbolsAt, header.symbols = c.U32(), c.U32(), c.U32()
	return header
}

func (f *File) parseObject(data []byte) error {
	c := cursor.New(data)
	header := readObjectHeader(&c, data)
	if header.machine != machineAMD64 {
		return file.Mismatch(data, expected)
	}
	if err := c.Err(); err != nil {
		return fmt.Errorf("the COFF header: %w", err)
	}
	f.Object, f.TimeStamp = true, header.timeStamp
	f.locateSymbols(header)
	headers, err := f.readSectionHeaders(&c, header.sections)
	if err != nil {
		return err
	}
	if err := f.layOut(headers); err != nil {
		return err
	}
	f.keepDebugRelocations(headers)
	// Sections of an object share no bytes, so what is copied cannot outgrow the file.
	unclaimed := len(data)
	for i := range headers {
		h, s := &headers[i], &f.Sections[i]
		if strings.HasPrefix(h.name, ".debug") {
			continue
		}
		relocations, err := f.relocations(h)
		if err != nil {
			f.warnf("the relocations of section %s: %w", h.name, err)
		}
		unclaimed -= len(relocations) + len(s.data)
		if unclaimed < 0 {
			return fmt.Errorf("section %d (%s) shares its bytes with other sections", i+1, h.name)
		}
		f.relocate(s, relocations)
		if h.name == ".pdata" || strings.HasPrefix(h.name, ".pdata$") || strings.HasPrefix(h.name, ".pdata.") {
			if len(s.data)%xdata.FunctionSize != 0 {
				f.warnf("section %d (%s) has %d bytes, which is not a multiple of %d",
					i+1, h.name, len(s.data), xdata.FunctionSize)
			}
			f.appendFunctions(s.data)
		}
	}
	return nil
}

func (f *File) layOut(headers []sectionHeader) error {
	next := uint64(firstSectionRVA)
	for _, h := range headers {
		var raw []byte
		if h.flags&sectionUninitialized == 0 {
			raw = f.rawData(&h)
		}
		f.Sections = append(f.Sections, h.section(uint32(next), h.rawSize, raw))
		f.sectionRVAs = append(f.sectionRVAs, uint32(next))
		next += (uint64(h.rawSize) + 2*spacing - 1) / spacing * spacing
	}
	f.symbolTable.undefinedRVA = uint32(next)
	next += uint64(f.symbolTable.count()) * spacing
	if next > math.MaxInt32 {
		return errors.New("its sections and symbols need more than 2 GiB of addresses")
	}
	f.size = uint32(next)
	return nil
}

func (f *File) relocations(h *sectionHeader) ([]byte, error) {
	if h.relocs == 0 {
		return nil, nil
	}
	c := cursor.At(f.data, uint64(h.relocsAt))
	count := h.relocs
	if h.flags&sectionManyRelocs != 0 && count == math.MaxUint16 {
		count = max(c.U32(), 1) - 1 // the first record holds the true count, and counts itself
		c.Skip(relocationSize - 4)
	}
	records := c.Bytes(uint64(count) * relocationSize)
	return records, c.Err()
}

func (f *File) relocate(s *Section, relocations []byte) {
	if len(relocations) > 0 {
		s.data = slices.Clone(s.data)
	}
	for record := range slices.Chunk(relocations, relocationSize) {
		offset, index, kind := le.Uint32(record), le.Uint32(record[4:]), le.Uint16(record[8:])
		if kind < relocAddr64 || kind > relocRel32By5 {
			continue
		}
		field := s.data[min(uint64(offset), uint64(len(s.data))):]
		fieldFits := len(field) >= 8 || (len(field) >= 4 && kind != relocAddr64)
		if index >= f.symbolTable.count() || !fieldFits {
			f.warnf("section %s: the relocation at %#x, to symbol %d, is out of range", s.Name, offset, index)
			continue
		}
		target, _ := f.symbolRVA(index, f.symbolTable.record(index))
		switch kind {
		case relocAddr64:
			le.PutUint64(field, le.Uint64(field)+uint64(target))
			f.pointerFields = append(f.pointerFields, s.RVA+offset)
		case relocAddr32, relocAddr32NB:
			le.PutUint32(field, le.Uint32(field)+target)
		default:
			next := s.RVA + offset + 4 + uint32(kind-relocRel32)
			le.PutUint32(field, le.Uint32(field)+target-next)
		}
	}
}
