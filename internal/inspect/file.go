package inspect

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// A File is an image or object with its names and handlers.
type File struct {
	*pecoff.File
	Path     string
	ID       symbols.Module
	Names    *symbols.Names
	Handlers *handler.Decoder
	// Misses are the places where its PDB was not.
	Misses []store.Miss

	debug    *symbols.Debug
	unpacked *file.Mapped // holds the image if its file is packed
}

// Open opens the file at path, which may be packed, and looks for its symbols beside it and in a store.
func Open(ctx context.Context, symbolStore *store.Store, path string) (*File, error) {
	image, unpacked, err := openImage(path)
	if err != nil {
		return nil, err
	}
	f := With(ctx, symbolStore, path, image)
	f.unpacked = unpacked
	f.Names.AddObjectLines()
	return f, nil
}

// openImage also returns the bytes that it unpacked, or nil. They are closed after the image.
func openImage(path string) (*pecoff.File, *file.Mapped, error) {
	if !file.IsPacked(file.Start(path)) {
		image, err := pecoff.Open(path)
		return image, nil, err
	}
	unpacked, err := file.OpenUnpacked(path)
	if err != nil {
		return nil, nil, err
	}
	image, err := pecoff.Parse(unpacked.Data)
	if err != nil {
		_ = unpacked.Close() // only read from
		return nil, nil, fmt.Errorf("%s: the file inside: %w", path, err)
	}
	return image, unpacked, nil
}

// With is Open for a file that is open already, which it takes over.
func With(ctx context.Context, symbolStore *store.Store, path string, image *pecoff.File) *File {
	debug := new(symbols.Debug)
	if !image.Object && symbolStore != nil {
		search := symbols.Search{Store: symbolStore, Folder: filepath.Dir(path)}
		debug = search.Open(ctx, symbols.ModuleOf(file.UnpackedName(path), image), nil)
	}
	return newFile(path, image, debug)
}

// newFile takes over an image and its debug files.
func newFile(path string, image *pecoff.File, debug *symbols.Debug) *File {
	names := debug.Names(image)
	return &File{
		File: image, Path: path, ID: symbols.ModuleOf(file.UnpackedName(path), image),
		Names: names, Handlers: handler.NewDecoder(image, names.Linkage),
		Misses: debug.PDBMisses, debug: debug,
	}
}

// PDB returns the PDB that was found, or nil.
func (f *File) PDB() symbol.Source { return f.debug.PDB }

// Shortfall says why its PDB gives less than others do, or is nil.
func (f *File) Shortfall() error { return f.debug.Shortfall() }

// LacksLinkedDWARF reports whether the file that the image's .gnu_debuglink names was not found.
func (f *File) LacksLinkedDWARF() bool {
	return f.ID.DWARF.Link != "" && !f.debug.HasDWARF() && f.PDB() == nil
}

// Close closes the file and its symbols.
func (f *File) Close() error {
	return errors.Join(f.debug.Close(), f.File.Close(), f.unpacked.Close())
}

// Shown returns the number that users know an address by: in an object its
// offset in its section, or 0 for an undefined symbol; in an image its RVA.
func (f *File) Shown(rva uint32) uint32 {
	if !f.Object {
		return rva
	}
	if s := f.SectionAt(rva); s != nil {
		return rva - s.RVA
	}
	if s := f.SectionAt(rva - 1); s != nil { // the end of a section
		return rva - s.RVA
	}
	return 0
}

// Section returns the name of an address's section if the file is an object, where an offset needs one.
func (f *File) Section(rva uint32) string {
	if s := f.SectionAt(rva); f.Object && s != nil {
		return s.Name
	}
	return ""
}

// NameAt returns the name of the function that holds an address, or "".
func (f *File) NameAt(rva uint32) string {
	location, _ := f.Names.At(rva) // a name is a help, and damage to its source is no reason to stop
	return location.Function()
}

// Describe returns the name of an address, as in "main+0x1f", or "".
func (f *File) Describe(rva uint32) string {
	location, _ := f.Names.At(rva)
	switch name := location.Function(); {
	case name == "":
		return demangle.Name(f.Names.Linkage(rva))
	case location.Start == rva:
		return name
	default:
		return fmt.Sprintf("%s%+#x", name, int32(rva-location.Start))
	}
}
