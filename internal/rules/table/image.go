package table

import "github.com/unwind64/unwind64/xdata"

// An Image is a function table and the bytes that it refers to.
type Image interface {
	// Functions returns the table as it is stored.
	Functions() []xdata.Function
	// Bytes returns the bytes from rva on, as far as they are contiguous, or nil.
	Bytes(rva uint32) []byte
}

// Sectioned is what a PE file knows beyond an Image.
type Sectioned interface {
	Executable(rva uint32) bool
	IsARM64(rva uint32) bool
	ImageBase() uint64
}

// flat stands in for an image without sections, any byte of which may be code.
type flat struct{ image Image }

func (f flat) Executable(rva uint32) bool { return f.image.Bytes(rva) != nil }
func (flat) IsARM64(uint32) bool          { return false }
func (flat) ImageBase() uint64            { return 0 }

func newTable(image Image, entries []xdata.Function) *Table {
	sectioned, ok := image.(Sectioned)
	if !ok {
		sectioned = flat{image}
	}
	return &Table{Image: image, Sectioned: sectioned, entries: entries}
}

// BuiltByGo reports whether the image says that Go's linker made it.
func (t *Table) BuiltByGo() bool {
	image, ok := t.Image.(interface{ BuiltByGo() bool })
	return ok && image.BuiltByGo()
}

// HasSections reports whether the image is a whole program or library, and not a region of generated code.
func (t *Table) HasSections() bool {
	_, isFile := t.Image.(importer)
	return isFile
}

type importer interface {
	Import(slot uint32) (library, name string)
}

// Import returns what a slot of the import table is for. The library is "" if the address is no such slot.
func (t *Table) Import(slot uint32) (library, name string) {
	if image, ok := t.Image.(importer); ok {
		return image.Import(slot)
	}
	return "", ""
}

// Export returns the RVA of an export, if the image has one of that name.
func (t *Table) Export(name string) (uint32, bool) {
	if image, ok := t.Image.(interface{ Export(string) (uint32, bool) }); ok {
		return image.Export(name)
	}
	return 0, false
}
