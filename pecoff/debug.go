package pecoff

import (
	"slices"
	"strings"
)

// keepDebugRelocations prepares an object's debug sections, which are relocated only when they are asked for.
func (f *File) keepDebugRelocations(headers []sectionHeader) {
	unclaimed := len(f.data) // sections that share their bytes cannot multiply the work
	for i := range headers {
		s := &f.Sections[i]
		if !strings.HasPrefix(s.Name, ".debug") {
			continue
		}
		s.relocations, _ = f.relocations(&headers[i]) // damaged debug data costs only its lines
		unclaimed -= len(s.data) + len(s.relocations)
		s.isDebug = unclaimed >= 0
	}
}

// DebugData returns a copy of one of an object's debug sections with its addresses as RVAs, or nil for any other
// section. DWARF uses offsets within a section to refer to its other sections, and they stay offsets.
// CodeView uses them for code, so in its sections they become RVAs too.
func (f *File) DebugData(s *Section) []byte {
	if !s.isDebug {
		return nil
	}
	data, isCodeView := slices.Clone(s.data), strings.HasPrefix(s.Name, ".debug$")
	for record := range slices.Chunk(s.relocations, relocationSize) {
		offset, index, kind := le.Uint32(record), le.Uint32(record[4:]), le.Uint16(record[8:])
		if index >= f.symbolTable.count() {
			continue
		}
		field, symbol := data[min(uint64(offset), uint64(len(data))):], f.symbolTable.record(index)
		target, placed := f.symbolRVA(index, symbol)
		switch {
		case !placed || symbol.section() == 0:
			// What another object defines has no lines here.
		case kind == relocAddr64 && len(field) >= 8:
			le.PutUint64(field, le.Uint64(field)+uint64(target))
		case kind == relocSecRel && len(field) >= 4:
			if !isCodeView {
				target = symbol.value()
			}
			le.PutUint32(field, le.Uint32(field)+target)
		}
	}
	return data
}
