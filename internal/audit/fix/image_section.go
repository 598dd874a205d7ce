package fix

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

// This file adds bytes to an image and takes them away, and keeps each offset into the file right.

const (
	peNewSectionName = ".unwind"
	peReadOnlyData   = 0x4000_0040
	pePageSize       = 0x1000
)

// aligned rounds a size up to the alignment in a field of the optional header.
func (m *peImage) aligned(size int64, field int) int64 {
	alignment := int64(m.get(m.optional + field))
	return (size + alignment - 1) &^ (alignment - 1)
}

// isFlat reports whether the loader maps the file as it is, so that each RVA must equal its offset.
func (m *peImage) isFlat() bool { return m.get(m.optional+peSectionAlignmentField) < pePageSize }

// nextRVA returns where a new section starts. Windows allows no gap before it.
func (m *peImage) nextRVA() int64 {
	var end int64
	for _, section := range m.sections {
		size := cmp.Or(m.get(section+peVirtualSizeField), m.get(section+peRawSizeField))
		end = max(end, peSpan{m.get(section + peRVAField), size}.end())
	}
	return m.aligned(end, peSectionAlignmentField)
}

// addSection adds read-only data at nextRVA. In the file it comes before
// any overlay, since programs look for that after their last section.
func (m *peImage) addSection(content []byte) error {
	const maxFlatPadding = 1 << 26
	if err := m.makeRoomForHeader(); err != nil {
		return err
	}
	rva, end := m.nextRVA(), m.storedEnd()
	at, size := m.aligned(end, peFileAlignmentField), m.aligned(int64(len(content)), peFileAlignmentField)
	if m.isFlat() {
		if rva < end || rva-end > maxFlatPadding {
			return fmt.Errorf("it is mapped as it is stored, but ends at %#x in memory and %#x in the file", rva, end)
		}
		at = rva
	}
	imageSize := m.aligned(rva+int64(len(content)), peSectionAlignmentField)
	if imageSize > math.MaxInt32 || int64(len(m.data))+at-end+size > math.MaxUint32 {
		return errors.New("it is too large for one more section")
	}
	if m.hasOverlay() {
		m.notef("the data after its last section moves by %#x bytes; a program that has its offset built in will miss it",
			at-end+size)
	}
	inserted := make([]byte, at-end+size)
	copy(inserted[at-end:], content)
	m.splice(end, end, inserted)

	header := m.headersEnd()
	m.sections = append(m.sections, header)
	copy(m.data[header:], peNewSectionName)
	m.set(header+peVirtualSizeField, uint32(len(content)))
	m.set(header+peRVAField, uint32(rva))
	m.set(header+peRawSizeField, uint32(size))
	m.set(header+peRawAtField, uint32(at))
	m.set(header+peFlagsField, peReadOnlyData)
	binary.LittleEndian.PutUint16(m.data[m.optional+peSectionCountField:], uint16(len(m.sections)))
	m.set(m.optional+peImageSizeField, max(uint32(imageSize), m.get(m.optional+peImageSizeField)))
	m.set(m.optional+peDataSizeField, m.get(m.optional+peDataSizeField)+uint32(size))
	return nil
}

// hasOverlay reports whether anything but COFF symbols and padding follows the sections.
func (m *peImage) hasOverlay() bool {
	const symbolSize = 18
	end, symbols := m.storedEnd(), int64(m.get(m.optional+peSymbolsField))
	names := symbols + symbolSize*int64(m.get(m.optional+peSymbolCountField))
	if symbols == end && names+4 <= int64(len(m.data)) {
		end = min(names+int64(m.get(int(names))), int64(len(m.data)))
	}
	return !isAllZero(m.data[end:])
}

func isAllZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}

// makeRoomForHeader sees to it that the headers have unused bytes for one more section's.
func (m *peImage) makeRoomForHeader() error {
	begin := int64(m.headersEnd())
	end := begin + peSectionSize
	firstRaw, firstRVA := m.storedEnd(), int64(math.MaxUint32)
	for _, section := range m.sections {
		if raw := m.raw(section); raw.size != 0 {
			firstRaw = min(firstRaw, int64(raw.at))
		}
		firstRVA = min(firstRVA, int64(m.get(section+peRVAField)))
	}
	size := max(int64(m.get(m.optional+peHeadersSizeField)), m.aligned(end, peFileAlignmentField))
	mustMove := end > firstRaw
	if end > firstRVA || firstRaw < begin || (mustMove && m.isFlat()) || len(m.sections) == math.MaxUint16 {
		return errors.New("its headers have no room for one more section; fix its objects instead")
	}
	// Bound imports follow the section headers. They only save the loader some lookups.
	bound := m.directory(peBoundImportDirectory)
	if int64(bound.at) >= begin && int64(bound.at) < end && bound.end() <= firstRaw {
		clear(m.data[bound.at:bound.end()])
		m.setDirectory(peBoundImportDirectory, peSpan{})
		m.notef("its imports are no longer bound, since the new section's header takes that place")
	}
	if !isAllZero(m.data[begin:min(end, firstRaw)]) {
		return fmt.Errorf("its headers have unknown data at offset %#x, where one more section's must go", begin)
	}
	if mustMove {
		m.splice(firstRaw, firstRaw, make([]byte, m.aligned(size-firstRaw, peFileAlignmentField)))
		firstRaw = size
	}
	m.set(m.optional+peHeadersSizeField, uint32(min(size, firstRaw)))
	return nil
}

func (m *peImage) removeSignature() error {
	signature := m.directory(peCertificateDirectory)
	if int64(signature.at) < m.storedEnd() {
		return fmt.Errorf("its signature, at offset %#x, lies among its sections", signature.at)
	}
	size := int64(len(m.data)) // a tool may have cut the signature off, and left its directory
	m.splice(min(int64(signature.at), size), min(signature.end(), size), nil)
	m.setDirectory(peCertificateDirectory, peSpan{})
	m.notef("its signature is dropped; sign it again")
	return nil
}

// splice replaces a range of the file that is in no section, and moves each offset of what follows.
func (m *peImage) splice(begin, end int64, with []byte) {
	const debugEntrySize, debugRawAtField = 28, 24
	move := func(field []byte) {
		if offset := int64(binary.LittleEndian.Uint32(field)); offset >= end {
			binary.LittleEndian.PutUint32(field, uint32(offset+int64(len(with))-(end-begin)))
		}
	}
	for entries := m.mapped(m.directory(peDebugDirectory)); len(entries) >= debugEntrySize; {
		move(entries[debugRawAtField:])
		entries = entries[debugEntrySize:]
	}
	move(m.data[m.optional+peSymbolsField:])
	for _, section := range m.sections {
		for _, field := range []int{peRawAtField, peRelocsAtField, peLinesAtField} {
			move(m.data[section+field:])
		}
	}
	m.data = slices.Concat(m.data[:begin], with, m.data[end:])
}
