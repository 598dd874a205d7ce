package pecoff

import (
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// CodePointers returns the RVAs in sections of code that the file has absolute addresses of, in order.
// They come from its relocations, and may be of functions, of labels, or of data among the code.
func (f *File) CodePointers() []uint32 {
	const pageHeaderSize, kindShift, offsetMask, kindDir64 = 8, 12, 0xfff, 10
	var targets []uint32
	add := func(field uint32) {
		c := cursor.New(f.Bytes(field))
		rva := c.U64() - f.imageBase
		if c.Err() == nil && rva < uint64(f.size) && f.Executable(uint32(rva)) {
			targets = append(targets, uint32(rva))
		}
	}
	for _, field := range f.pointerFields {
		add(field)
	}
	pages := cursor.New(f.read(f.directories[relocationDirectory]))
	for pages.Len() >= pageHeaderSize {
		page, size := pages.U32(), pages.U32()
		items := cursor.New(pages.Bytes(uint64(size - pageHeaderSize)))
		if pages.Err() != nil {
			break
		}
		for items.Len() >= 2 {
			if item := items.U16(); item>>kindShift == kindDir64 {
				add(page + uint32(item&offsetMask))
			}
		}
	}
	slices.Sort(targets)
	return slices.Compact(targets)
}

// CallTargets returns the RVAs that an image declares to be called from
// elsewhere: its entry point, and the functions in its table for Control Flow Guard.
func (f *File) CallTargets() []uint32 {
	const tableField, fieldsEnd, extraBytesShift = 0x80, 0x94, 28
	var targets []uint32
	if f.entryPoint != 0 {
		targets = append(targets, f.entryPoint)
	}
	config := f.directories[loadConfigDirectory].rva
	c := cursor.New(f.Bytes(config))
	size := c.U32()
	c.MoveTo(tableField)
	rva, count, flags := c.U64()-f.imageBase, c.U64(), c.U32()
	if config == 0 || size < fieldsEnd || c.Err() != nil || rva >= uint64(f.size) {
		return targets
	}
	items := cursor.New(f.Bytes(uint32(rva)))
	for range count {
		target := items.U32()
		items.Skip(uint64(flags >> extraBytesShift))
		if items.Err() != nil {
			break
		}
		targets = append(targets, target)
	}
	return targets
}

// Packed reports whether the image seems to unpack its code when it starts, as one from UPX does: it
// starts in a section that it can write, and has a section of code of which the file holds nothing.
func (f *File) Packed() bool {
	start := f.SectionAt(f.entryPoint)
	if f.Object || f.memory != nil || start == nil || !start.writable {
		return false
	}
	return slices.ContainsFunc(f.Sections, func(s Section) bool { return s.Executable && s.Size > 0 && !s.stored })
}
