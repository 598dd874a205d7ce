package pecoff

// This file is what tells one build of an image from another, and what the loader may change.

const (
	certificateDirectory = 4
	importSlotDirectory  = 12
)

// Checksum returns the checksum in the image's header. Many linkers leave it 0.
func (f *File) Checksum() uint32 { return f.checksum }

// HadChecksum reports whether a signed file had a checksum before its signature was appended.
func (f *File) HadChecksum(checksum uint32) bool {
	const optionalHeaderAt, checksumField, directoriesField, maxPadding = 24, 64, 112, 7
	signature := f.directories[certificateDirectory] // its address is an offset in the file
	if signature.size == 0 || uint64(signature.rva) > uint64(len(f.data)) {
		return false
	}
	optional := int(le.Uint32(f.data[peOffsetField:])) + optionalHeaderAt
	checksumAt, entryAt := optional+checksumField, optional+directoriesField+8*certificateDirectory
	var sum uint64
	for at, b := range f.data[:signature.rva] {
		setBySigning := uint(at-checksumAt) < 4 || uint(at-entryAt) < 8
		if !setBySigning {
			sum += uint64(b) << (8 * (at % 2))
		}
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	// The checksum adds the file's length, which signing pads to a multiple of 8.
	return uint32(sum)+signature.rva-checksum <= maxPadding
}

// SetAtRunTime reports whether the byte at rva is meant to change: it is writable, or part of an import slot.
func (f *File) SetAtRunTime(rva uint32) bool {
	slots, section := f.directories[importSlotDirectory], f.SectionAt(rva)
	return rva-slots.rva < slots.size || (section != nil && section.writable)
}
