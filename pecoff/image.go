package pecoff

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/xdata"
)

const (
	exportDirectory     = 0
	importDirectory     = 1
	exceptionDirectory  = 3
	relocationDirectory = 5
	debugDirectory      = 6
	loadConfigDirectory = 10
	directoryCount      = 16

	peOffsetField = 0x3c
	magicPE32Plus = 0x20b
)

type directory struct{ rva, size uint32 }

func (f *File) parseImage(data []byte) error {
	c := cursor.At(data, peOffsetField)
	c.MoveTo(uint64(c.U32()))
	signature := c.Bytes(4)
	header := readFileHeader(&c)
	knownMachine := header.machine == machineAMD64 || header.machine == machineARM64
	if !file.Is(data, "MZ") || string(signature) != "PE\x00\x00" || !knownMachine {
		return file.Mismatch(data, expected)
	}
	optional := c.Bytes(uint64(header.optionalSize))
	if err := cmp.Or(c.Err(), f.parseOptionalHeader(optional, data)); err != nil {
		return fmt.Errorf("the PE header: %w", err)
	}
	f.TimeStamp = header.timeStamp
	f.locateSymbols(header)
	headers, err := f.readSectionHeaders(&c, header.sections)
	if err != nil {
		return err
	}
	for _, h := range headers {
		var raw []byte
		if f.memory == nil {
			raw = f.rawData(&h)
		}
		size := cmp.Or(h.virtualSize, h.rawSize)
		size = min(size, ^h.rva)
		f.Sections = append(f.Sections, h.section(h.rva, size, raw[:min(uint64(len(raw)), uint64(size))]))
		f.sectionRVAs = append(f.sectionRVAs, h.rva)
	}
	slices.SortStableFunc(f.Sections, func(a, b Section) int { return cmp.Compare(a.RVA, b.RVA) })

	table := f.directories[exceptionDirectory]
	extra, hybrid := f.readHybridMetadata()
	if header.machine == machineARM64 {
		if !hybrid {
			return file.Mismatch(data, expected)
		}
		table = extra
	}
	f.readFunctionTable(table)
	return nil
}

func (f *File) parseOptionalHeader(optional, image []byte) error {
	const entryPointField, imageBaseField, imageSizeField, directoryCountField = 16, 24, 56, 108
	c := cursor.New(optional)
	if magic := c.U16(); magic != magicPE32Plus {
		return fmt.Errorf("its magic is %#x; expected %#x for PE32+", magic, magicPE32Plus)
	}
	f.linkerMajor = c.U8()
	c.MoveTo(entryPointField)
	f.entryPoint = c.U32()
	c.MoveTo(imageBaseField)
	f.imageBase = c.U64()
	c.MoveTo(imageSizeField)
	f.size = c.U32()
	f.headers = image[:min(uint64(c.U32()), uint64(len(image)))]
	f.checksum = c.U32()
	c.MoveTo(directoryCountField)
	count := c.U32()
	for i := range min(count, directoryCount, uint32(c.Len()/8)) {
		f.directories[i] = directory{c.U32(), c.U32()}
	}
	return c.Err()
}

func (f *File) readFunctionTable(table directory) {
	if table.rva == 0 || table.size == 0 {
		return
	}
	if table.size%xdata.FunctionSize != 0 {
		f.warnf("the function table at %#x has %d bytes, which is not a multiple of %d",
			table.rva, table.size, xdata.FunctionSize)
	}
	data := f.read(table)
	if uint32(len(data)) < table.size {
		f.warnf("the function table at %#x is %w: %d of its %d entries are there",
			table.rva, ErrCutShort, len(data)/xdata.FunctionSize, table.size/xdata.FunctionSize)
	}
	f.functions = make([]xdata.Function, 0, len(data)/xdata.FunctionSize)
	f.appendFunctions(data)
}

// read returns as much of a directory as there is. Memory may hold it in pieces.
func (f *File) read(d directory) []byte {
	const maxJoined = 64 << 20 // pieces may all be the same bytes of a dump
	data := slices.Clip(f.Bytes(d.rva))
	for f.memory != nil && uint64(len(data)) < min(uint64(d.size), maxJoined) {
		piece := f.Bytes(d.rva + uint32(len(data)))
		if len(piece) == 0 {
			break
		}
		data = append(data, piece[:min(uint64(len(piece)), uint64(d.size)-uint64(len(data)))]...)
	}
	return data[:min(uint64(len(data)), uint64(d.size))]
}

// CodeView returns the image's CodeView record, which names its PDB, or nil.
func (f *File) CodeView() []byte {
	const entrySize, typeField, typeCodeView = 28, 12, 2
	for entry := range slices.Chunk(f.read(f.directories[debugDirectory]), entrySize) {
		c := cursor.At(entry, typeField)
		kind, size, rva, offset := c.U32(), c.U32(), c.U32(), c.U32()
		if c.Err() != nil || kind != typeCodeView {
			continue
		}
		if rva != 0 {
			return f.read(directory{rva, size})
		}
		c = cursor.At(f.data, uint64(offset))
		return c.Bytes(uint64(size))
	}
	return nil
}
