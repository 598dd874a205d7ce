package fix

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

// This file takes a COFF object apart and puts it together again. Sections and symbols keep their
// numbers, so whatever refers to them stays right without being understood.

const (
	bigHeaderSize     = 56
	objectSectionSize = 40
	smallSymbolSize   = 18
	bigSymbolSize     = 20
	relocationSize    = 10
	lineNumberSize    = 6

	// bigSignature starts a big object: no machine, version 2, and x64.
	bigSignature = "\x00\x00\xff\xff\x02\x00\x64\x86"
	bigClass     = "\xc7\xa1\xba\xd1\xee\xba\xa9\x4b\xaf\x20\xfa\xf6\x6a\xa4\xdc\xb8"

	// The most sections of an object that is not big: for GNU ld, whose section numbers are signed, and for the rest.
	maxGNUSections   = math.MaxInt16
	maxSmallSections = 0xfeff

	flagCOMDAT          = 0x00001000
	flagManyRelocations = 0x01000000

	classStatic = 3
	classFile   = 103
)

var little = binary.LittleEndian

type coffObject struct {
	header   []byte // with any optional header
	big      bool
	sections []*coffSection
	symbols  []*coffSymbol
	records  uint32 // in the symbol table, with the auxiliary ones
	strings  []byte // with their length
}

type coffSection struct {
	header      [objectSectionSize]byte
	flags       uint32
	data        []byte // nil if the file stores none
	relocations []relocation
	lines       []byte
	linesMoved  uint32      // how far, once they are written
	symbol      *coffSymbol // the one that defines the section, if any does
}

type relocation struct {
	offset, symbol uint32
	kind           uint16
}

type coffSymbol struct {
	index     uint32
	name      [8]byte
	value     uint32
	section   int32 // counts from 1
	kind      uint16
	class     uint8
	auxiliary [][]byte
}

func readObject(data []byte) (*coffObject, error) {
	o := &coffObject{big: file.Is(data, "\x00\x00\xff\xff")}
	c := cursor.New(data)
	var sections, symbolsAt uint32
	if o.big {
		c.Skip(bigHeaderSize - 12)
		sections, symbolsAt, o.records = c.U32(), c.U32(), c.U32()
	} else {
		c.Skip(2) // the machine
		sections = uint32(c.U16())
		c.Skip(4) // the time stamp
		symbolsAt, o.records = c.U32(), c.U32()
		c.Skip(uint64(c.U16()) + 2) // the flags, and the optional header
	}
	headerSize := c.Offset()
	headers := c.Bytes(uint64(sections) * objectSectionSize)
	if err := c.Err(); err != nil {
		return nil, fmt.Errorf("the COFF headers: %w", err)
	}
	o.header = bytes.Clone(data[:headerSize])
	unclaimed := len(data)
	for header := range slices.Chunk(headers, objectSectionSize) {
		s, err := readSection(data, header)
		if err != nil {
			return nil, fmt.Errorf("section %d: %w", len(o.sections)+1, err)
		}
		unclaimed -= len(s.data) + len(s.relocations)*relocationSize + len(s.lines)
		if unclaimed < 0 {
			return nil, fmt.Errorf("section %d shares its bytes with other sections", len(o.sections)+1)
		}
		o.sections = append(o.sections, s)
	}
	if err := o.readSymbols(data, symbolsAt); err != nil {
		return nil, fmt.Errorf("the symbol table: %w", err)
	}
	return o, nil
}

func readSection(data, header []byte) (*coffSection, error) {
	s := &coffSection{header: [objectSectionSize]byte(header)}
	h := cursor.At(header, 16) // past the name and the addresses
	size, dataAt, relocationsAt, linesAt := h.U32(), h.U32(), h.U32(), h.U32()
	relocations, lines := uint32(h.U16()), h.U16()
	s.flags = h.U32()

	c := cursor.New(data)
	if dataAt != 0 && size != 0 {
		c.MoveTo(uint64(dataAt))
		s.data = c.Bytes(uint64(size))
	}
	if lines != 0 {
		c.MoveTo(uint64(linesAt))
		s.lines = c.Bytes(uint64(lines) * lineNumberSize)
	}
	if relocations != 0 {
		c.MoveTo(uint64(relocationsAt))
	}
	if s.flags&flagManyRelocations != 0 && relocations == math.MaxUint16 {
		relocations = max(c.U32(), 1) - 1 // the first record holds the true count, and counts itself
		c.Skip(relocationSize - 4)
	}
	for record := range slices.Chunk(c.Bytes(uint64(relocations)*relocationSize), relocationSize) {
		r := cursor.New(record)
		s.relocations = append(s.relocations, relocation{r.U32(), r.U32(), r.U16()})
	}
	return s, c.Err()
}

func symbolSize(big bool) int {
	if big {
		return bigSymbolSize
	}
	return smallSymbolSize
}

func (o *coffObject) readSymbols(data []byte, at uint32) error {
	o.strings = []byte{4, 0, 0, 0}
	if at == 0 {
		o.records = 0
		return nil
	}
	c := cursor.At(data, uint64(at))
	index := uint32(0)
	for index < o.records {
		name := c.Bytes(8)
		s := &coffSymbol{index: index, value: c.U32()}
		copy(s.name[:], name)
		if o.big {
			s.section = int32(c.U32())
		} else if number := c.U16(); number > maxSmallSections {
			s.section = int32(int16(number)) // the special numbers are negative
		} else {
			s.section = int32(number)
		}
		s.kind, s.class = c.U16(), c.U8()
		for range c.U8() {
			s.auxiliary = append(s.auxiliary, bytes.Clone(c.Bytes(uint64(symbolSize(o.big)))))
		}
		if int(s.section) > len(o.sections) {
			c.Failf("symbol %d is in section %d, of %d", index, s.section, len(o.sections))
		}
		if err := c.Err(); err != nil {
			return err
		}
		o.noteSymbol(s)
		index += 1 + uint32(len(s.auxiliary))
	}
	if index != o.records {
		return errors.New("its last symbol has auxiliary records beyond its end")
	}
	if c.Len() >= 4 {
		o.strings = append(o.strings, c.Bytes(uint64(max(c.U32(), 4)-4))...)
		little.PutUint32(o.strings, uint32(len(o.strings)))
	}
	return c.Err()
}

func (o *coffObject) noteSymbol(s *coffSymbol) {
	o.symbols = append(o.symbols, s)
	definesSection := s.class == classStatic && s.kind == 0 && s.value == 0 && len(s.auxiliary) > 0
	if definesSection && s.section > 0 && o.sections[s.section-1].symbol == nil {
		o.sections[s.section-1].symbol = s
	}
}

func (o *coffObject) addSymbol(s *coffSymbol) {
	s.index = o.records
	o.records += 1 + uint32(len(s.auxiliary))
	o.noteSymbol(s)
}

// The fields of the auxiliary record that defines a section.
const (
	definedLength      = 0
	definedRelocations = 4
	definedChecksum    = 8
	definedParent      = 12
	definedSelection   = 14
	definedParentHigh  = 16
)

// addSection adds an empty section, and returns its number. Unless
// parent is 0, a linker keeps or discards it with that COMDAT section.
func (o *coffObject) addSection(name string, parent int32) int32 {
	const readOnlyData, alignedTo4, selectAssociative = 0x40000040, 0x00300000, 5
	s := &coffSection{flags: readOnlyData | alignedTo4}
	copy(s.header[:], name)
	definition := make([]byte, bigSymbolSize)
	if parent != 0 {
		s.flags |= flagCOMDAT
		little.PutUint16(definition[definedParent:], uint16(parent))
		little.PutUint16(definition[definedParentHigh:], uint16(parent>>16))
		definition[definedSelection] = selectAssociative
	}
	o.sections = append(o.sections, s)
	number := int32(len(o.sections))
	o.addSymbol(&coffSymbol{
		name: [8]byte(s.header[:8]), section: number, class: classStatic, auxiliary: [][]byte{definition},
	})
	return number
}

// measure brings the header and symbol of a changed section up to date.
func (s *coffSection) measure() {
	little.PutUint32(s.header[16:], uint32(len(s.data)))
	if s.symbol == nil {
		return
	}
	definition := s.symbol.auxiliary[0]
	little.PutUint32(definition[definedLength:], uint32(len(s.data)))
	little.PutUint16(definition[definedRelocations:], uint16(min(len(s.relocations), math.MaxUint16)))
	// It is a CRC-32 with neither of the usual inversions.
	little.PutUint32(definition[definedChecksum:], ^crc32.Update(math.MaxUint32, crc32.IEEETable, s.data))
}

// makeRoom turns the object into a big one, if it has outgrown the linkers that could read it before.
func (o *coffObject) makeRoom() {
	before, now := int(little.Uint16(o.header[2:])), len(o.sections)
	outgrowsGNU := before <= maxGNUSections && now > maxGNUSections
	if o.big || (!outgrowsGNU && now <= maxSmallSections) {
		return
	}
	timeStamp := o.header[4:8]
	o.header = slices.Concat([]byte(bigSignature), timeStamp, []byte(bigClass), make([]byte, 28))
	o.big = true
	for _, s := range o.sections {
		if s.symbol != nil {
			clear(s.symbol.auxiliary[0][definedParentHigh:]) // it was padding
		}
	}
}

func (o *coffObject) write() ([]byte, error) {
	o.makeRoom()
	out := slices.Concat(o.header, make([]byte, len(o.sections)*objectSectionSize))
	for i, s := range o.sections {
		out = s.appendTo(out)
		copy(out[len(o.header)+i*objectSectionSize:], s.header[:])
	}
	counts := out[8:]
	if o.big {
		little.PutUint32(out[bigHeaderSize-12:], uint32(len(o.sections)))
		counts = out[bigHeaderSize-8:]
	} else {
		little.PutUint16(out[2:], uint16(len(o.sections)))
	}
	little.PutUint32(counts, uint32(len(out)))
	little.PutUint32(counts[4:], o.records)
	for _, s := range o.symbols {
		out = o.appendSymbol(out, s)
	}
	out = append(out, o.strings...)
	if uint64(len(out)) > math.MaxUint32 {
		return nil, errors.New("the object would be larger than 4 GiB")
	}
	return out, nil
}

// appendTo appends the contents of a section, and notes their places in its header.
func (s *coffSection) appendTo(out []byte) []byte {
	const dataField, relocationsField, linesField, countField, flagsField = 20, 24, 28, 32, 36
	place := func(field int, contents []byte) {
		little.PutUint32(s.header[field:], 0)
		if len(contents) > 0 {
			out = append(out, make([]byte, -len(out)&3)...)
			little.PutUint32(s.header[field:], uint32(len(out)))
			out = append(out, contents...)
		}
	}
	relocations, flags := s.relocations, s.flags&^flagManyRelocations
	if len(relocations) >= math.MaxUint16 {
		flags |= flagManyRelocations
		relocations = slices.Concat([]relocation{{offset: uint32(len(relocations) + 1)}}, relocations)
	}
	var records []byte
	for _, r := range relocations {
		records = little.AppendUint16(little.AppendUint32(little.AppendUint32(records, r.offset), r.symbol), r.kind)
	}
	oldLinesAt := little.Uint32(s.header[linesField:])
	place(dataField, s.data)
	place(relocationsField, records)
	place(linesField, s.lines)
	s.linesMoved = little.Uint32(s.header[linesField:]) - oldLinesAt
	little.PutUint16(s.header[countField:], uint16(min(len(relocations), math.MaxUint16)))
	little.PutUint32(s.header[flagsField:], flags)
	return out
}

func (o *coffObject) appendSymbol(out []byte, s *coffSymbol) []byte {
	const typeFunction, linesField = 0x20, 8
	out = little.AppendUint32(append(out, s.name[:]...), s.value)
	if o.big {
		out = little.AppendUint32(out, uint32(s.section))
	} else {
		out = little.AppendUint16(out, uint16(s.section))
	}
	out = append(little.AppendUint16(out, s.kind), s.class, uint8(len(s.auxiliary)))

	size := symbolSize(o.big)
	auxiliary := make([]byte, len(s.auxiliary)*size)
	if s.class == classFile { // a name runs on from one record to the next
		copy(auxiliary, slices.Concat(s.auxiliary...))
		return append(out, auxiliary...)
	}
	for i, record := range s.auxiliary {
		copy(auxiliary[i*size:][:size], record)
	}
	// A function's record holds the place in the file of its COFF line numbers.
	if s.kind == typeFunction && s.section > 0 && len(auxiliary) > 0 {
		if at := little.Uint32(auxiliary[linesField:]); at != 0 {
			little.PutUint32(auxiliary[linesField:], at+o.sections[s.section-1].linesMoved)
		}
	}
	return append(out, auxiliary...)
}
