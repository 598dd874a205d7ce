package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/unwind64/unwind64/handler"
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
	// Misses are the places where its symbols were not.
	Misses []store.Miss

	pdb     symbol.Source
	symbols io.Closer
}

// Open opens the file at path, and looks for its symbols beside it and in a store.
func Open(ctx context.Context, stores *store.Store, path string) (*File, error) {
	image, err := pecoff.Open(path)
	if err != nil {
		return nil, err
	}
	return With(ctx, stores, path, image), nil
}

// With is Open for a file that is open already, which it takes over.
func With(ctx context.Context, stores *store.Store, path string, image *pecoff.File) *File {
	f := &File{File: image, Path: path, ID: symbols.ModuleOf(filepath.Base(path), image)}
	var pdbSource, symSource symbol.Source
	if search := (symbols.Search{Store: stores, Folder: filepath.Dir(path)}); !image.Object && stores != nil {
		pdb, result := search.PDB(ctx, f.ID)
		if f.Misses = result.Misses; pdb != nil {
			pdbSource, f.symbols = pdb, pdb
		} else if sym, _ := search.Sym(ctx, f.ID); sym != nil {
			symSource, f.symbols = sym.File, sym
		}
	}
	f.Rename(pdbSource, symSource)
	return f
}

// Rename makes a PDB and a symbol file, either of which may be nil, the file's sources of names.
func (f *File) Rename(pdb, sym symbol.Source) {
	f.pdb, f.Names = pdb, symbols.NewNames(f.File, pdb, sym)
	f.Handlers = handler.NewDecoder(f.File, f.Names.Linkage)
}

// PDB returns the PDB that was found, or nil.
func (f *File) PDB() symbol.Source { return f.pdb }

// Close closes the file and its symbols.
func (f *File) Close() error {
	if f.symbols == nil {
		return f.File.Close()
	}
	return errors.Join(f.symbols.Close(), f.File.Close())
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
