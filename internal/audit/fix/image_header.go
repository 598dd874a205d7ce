package fix

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"
)

// Offsets of fields from the start of the optional header. Those of the COFF header lie before it.
const (
	peMachineField          = -20
	peSectionCountField     = -18
	peSymbolsField          = -12
	peSymbolCountField      = -8
	peOptionalSizeField     = -4
	peDataSizeField         = 8
	peSectionAlignmentField = 32
	peFileAlignmentField    = 36
	peImageSizeField        = 56
	peHeadersSizeField      = 60
	peChecksumField         = 64
	peDirectoryCountField   = 108
	peDirectoriesField      = 112
)

// Offsets of fields in a section's header.
const (
	peVirtualSizeField = 8
	peRVAField         = 12
	peRawSizeField     = 16
	peRawAtField       = 20
	peRelocsAtField    = 24
	peLinesAtField     = 28
	peFlagsField       = 36
	peSectionSize      = 40
)

// Data directories.
const (
	peExceptionDirectory   = 3
	peCertificateDirectory = 4 // its address is an offset in the file
	peDebugDirectory       = 6
	peBoundImportDirectory = 11
	peDirectorySize        = 8
)

// A peImage is the bytes of an image while they are being changed.
type peImage struct {
	data        []byte
	optional    int   // the offset of the optional header
	directories int   // how many there are
	sections    []int // the offset of each section's header
	notes       []string
}

type peSpan struct{ at, size uint32 }

func (s peSpan) end() int64 { return int64(s.at) + int64(s.size) }

// copyImage takes a file whose headers pecoff has read, and refuses one that cannot be changed safely.
func copyImage(data []byte) (*peImage, error) {
	const peOffsetField, optionalAt, machineAMD64, maxFileAlignment = 0x3c, 24, 0x8664, 1 << 16
	m := &peImage{data: slices.Clone(data)}
	m.optional = int(m.get(peOffsetField)) + optionalAt
	if m.get16(m.optional+peMachineField) != machineAMD64 {
		return nil, errors.New("it is an ARM64X image, whose x64 table the loader patches in; fix its objects instead")
	}
	optionalSize := m.get16(m.optional + peOptionalSizeField)
	room := (optionalSize - peDirectoriesField) / peDirectorySize
	m.directories = int(min(int64(m.get(m.optional+peDirectoryCountField)), int64(room)))
	if m.directories <= peExceptionDirectory {
		return nil, fmt.Errorf("its header has %d data directories, and so none for a function table", m.directories)
	}
	inFile, inMemory := m.get(m.optional+peFileAlignmentField), m.get(m.optional+peSectionAlignmentField)
	if bits.OnesCount32(inFile) != 1 || bits.OnesCount32(inMemory) != 1 || inFile > maxFileAlignment {
		return nil, fmt.Errorf("its alignments of %#x in the file and %#x in memory are not valid", inFile, inMemory)
	}
	for i := range m.get16(m.optional + peSectionCountField) {
		m.sections = append(m.sections, m.optional+optionalSize+i*peSectionSize)
	}
	if len(m.sections) == 0 {
		return nil, errors.New("it has no sections")
	}
	if end := m.storedEnd(); end > int64(len(data)) {
		return nil, fmt.Errorf("it is cut short: its sections end at offset %#x, the file at %#x", end, len(data))
	}
	for i, section := range m.sections {
		if raw := m.raw(section); raw.size != 0 && int(raw.at) < m.headersEnd() {
			return nil, fmt.Errorf("the data of section %d, at offset %#x, lies in the headers", i+1, raw.at)
		}
	}
	return m, nil
}

func (m *peImage) get(at int) uint32        { return binary.LittleEndian.Uint32(m.data[at:]) }
func (m *peImage) get16(at int) int         { return int(binary.LittleEndian.Uint16(m.data[at:])) }
func (m *peImage) set(at int, value uint32) { binary.LittleEndian.PutUint32(m.data[at:], value) }

func (m *peImage) notef(format string, args ...any) {
	m.notes = append(m.notes, fmt.Sprintf(format, args...))
}

func (m *peImage) directory(index int) peSpan {
	at := m.optional + peDirectoriesField + index*peDirectorySize
	if index >= m.directories || m.get(at) == 0 {
		return peSpan{}
	}
	return peSpan{m.get(at), m.get(at + 4)}
}

func (m *peImage) setDirectory(index int, s peSpan) {
	at := m.optional + peDirectoriesField + index*peDirectorySize
	m.set(at, s.at)
	m.set(at+4, s.size)
}

// raw returns where a section's data lies in the file.
func (m *peImage) raw(section int) peSpan {
	at, size := m.get(section+peRawAtField), m.get(section+peRawSizeField)
	if at == 0 || size == 0 {
		return peSpan{}
	}
	return peSpan{at, size}
}

// mapped returns the bytes of the file for a range of RVAs, or nil if no section holds them all.
func (m *peImage) mapped(s peSpan) []byte {
	for _, section := range m.sections {
		raw, offset := m.raw(section), int64(s.at)-int64(m.get(section+peRVAField))
		if offset >= 0 && offset+int64(s.size) <= int64(raw.size) {
			return m.data[int64(raw.at)+offset:][:s.size]
		}
	}
	return nil
}

// headersEnd returns the offset after the last section's header.
func (m *peImage) headersEnd() int { return m.sections[len(m.sections)-1] + peSectionSize }

// storedEnd returns the offset after all that the loader maps.
func (m *peImage) storedEnd() int64 {
	end := int64(m.get(m.optional + peHeadersSizeField))
	for _, section := range m.sections {
		end = max(end, m.raw(section).end())
	}
	return end
}

// setChecksum sets the sum of the file's 16-bit words, with carries added back, plus its length.
func (m *peImage) setChecksum() {
	m.set(m.optional+peChecksumField, 0)
	var sum uint64
	for at, b := range m.data {
		sum += uint64(b) << (8 * (at % 2))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	m.set(m.optional+peChecksumField, uint32(sum)+uint32(len(m.data)))
}
