package golang

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/pecoff"
)

var le = binary.LittleEndian

// A format is what differs between versions of Go.
type format struct {
	functionSize  uint64 // of runtime._func, whose last byte counts its funcdata
	funcdataField int    // the offset of gofunc in the module data
	callSize      uint64 // of runtime.inlinedCall
	callNameField uint64 // which parentPc follows
}

// formats are by the first byte of the table's magic number.
var formats = map[byte]format{
	0xf0: {functionSize: 40, funcdataField: 38 * 8, callSize: 20, callNameField: 12}, // 1.18 and 1.19
	0xf1: {functionSize: 44, funcdataField: 40 * 8, callSize: 16, callNameField: 4},
}

// A layout is the parts of one table.
type layout struct {
	format
	count int    // of functions
	text  uint32 // the RVA that their addresses count from

	names, files string // each ends in a zero
	units        []byte // for each package, the offsets of its files
	runs         []byte
	functions    []byte // pairs of an address and the offset of a record, the end of the code, and then the records
	funcdata     []byte
}

// signature follows the first byte of the magic number. It ends with the sizes of an instruction and a pointer on x64.
const signature = "\xff\xff\xff\x00\x00\x01\x08"

// findLayout searches the image's data, since a stripped program has no symbol or section for the table.
func findLayout(image *pecoff.File) (*layout, error) {
	const maxCandidates = 16 // a program may embed others
	failure, candidates := errors.New("there is none of Go 1.18 or later"), 0
	sections := dataSections(image)
	for _, s := range sections {
		for at := 0; at < len(s.data) && candidates < maxCandidates; at++ {
			skipped := bytes.Index(s.data[at+1:], []byte(signature))
			if skipped < 0 {
				break
			}
			at += skipped
			if _, known := formats[s.data[at]]; !known {
				continue
			}
			candidates++
			rva := s.rva + uint32(at)
			l, err := readLayout(image, sections, rva, s.data[at:])
			if err == nil {
				return l, nil
			}
			failure = fmt.Errorf("at RVA %#x: %w", rva, err)
		}
	}
	return nil, failure
}

type section struct {
	rva  uint32
	data []byte
}

func dataSections(image *pecoff.File) []section {
	const maxSections = 16 // Go's linker puts the table in the second, and sections may share their bytes
	var sections []section
	for _, s := range image.Sections {
		if data := image.Bytes(s.RVA); !s.Executable && len(sections) < maxSections {
			sections = append(sections, section{s.RVA, data[:min(uint64(len(data)), uint64(s.Size))]})
		}
	}
	return sections
}

func readLayout(image *pecoff.File, sections []section, rva uint32, data []byte) (*layout, error) {
	const textField = 22 * 8
	c := cursor.At(data, 8)
	count := c.U64()
	c.Skip(16)
	names, units, files, runs, functions := c.U64(), c.U64(), c.U64(), c.U64(), c.U64()
	if c.Err() != nil || !slices.IsSorted([]uint64{names, units, files, runs, functions, uint64(len(data))}) {
		return nil, errors.New("its parts are out of order, or lie beyond their section")
	}
	l := &layout{format: formats[data[0]], units: data[units:files], runs: data[runs:functions]}
	l.functions = data[functions:]
	if count >= uint64(len(l.functions))/8 {
		return nil, fmt.Errorf("its %d functions do not fit in their section", count)
	}
	module, base := l.findModuleData(sections, rva, names, units)
	if module == nil {
		return nil, errors.New("no module data points to it")
	}
	l.count, l.text = int(count), uint32(le.Uint64(module[textField:])-base)
	if funcdata := le.Uint64(module[l.funcdataField:]) - base; funcdata < uint64(image.Size()) {
		l.funcdata = image.Bytes(uint32(funcdata))
	}
	// Each run takes a byte of code or more. So functions that are in order, and in the file, bound the work.
	for i := range l.count {
		if l.offsetOf(i) > l.offsetOf(i+1) {
			return nil, fmt.Errorf("its function %d is out of order", i+1)
		}
	}
	if !image.Executable(l.text) || uint64(l.offsetOf(l.count)) > uint64(len(image.Bytes(l.text))) {
		return nil, errors.New("its functions lie beyond the code that is there")
	}
	l.names, l.files = string(data[names:units]), string(data[files:runs])
	return l, nil
}

// findModuleData returns the record that starts with pointers to the table at rva and to two of its parts. It also
// returns the base that these imply, since an image in a dump has been relocated.
func (l *layout) findModuleData(sections []section, rva uint32, names, units uint64) (module []byte, base uint64) {
	const namesField, unitsField, baseAlignment = 8, 32, 64 << 10
	for _, s := range slices.Backward(sections) {
		for data := s.data; len(data) >= l.funcdataField+8; data = data[8:] {
			table := le.Uint64(data)
			pointsToParts := le.Uint64(data[namesField:]) == table+names && le.Uint64(data[unitsField:]) == table+units
			if pointsToParts && (table-uint64(rva))%baseAlignment == 0 {
				return data, table - uint64(rva)
			}
		}
	}
	return nil, 0
}

// offsetOf returns where a function starts in the code, or for count where the last one ends.
func (l *layout) offsetOf(index int) uint32 { return le.Uint32(l.functions[8*index:]) }
