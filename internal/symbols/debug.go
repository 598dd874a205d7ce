package symbols

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/dwarf"
	"github.com/unwind64/unwind64/internal/symbols/golang"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// A Debug is the debug files of one module: a PDB or a file of DWARF, and a Breakpad symbol file.
// The zero value has none.
type Debug struct {
	PDB symbol.Source  // nil if there is none
	Sym *breakpad.File // likewise
	// Result is where the file is, and every place that was searched in vain.
	Result store.Result
	// PDBMisses are those of the places where the PDB, or a file of DWARF, was sought.
	PDBMisses []store.Miss

	dwarf *pecoff.File // nil if there is no separate file of it
	file  io.Closer    // nil if it opened none
}

// Open opens a module's PDB or, if there is none, its separate file of DWARF or else its symbol file.
//
// A caller that has called OpenSym passes the result as sought, and keeps it
// open; others pass nil. That file is then used, beside a PDB too, and not sought again.
func (s Search) Open(ctx context.Context, m Module, sought *Debug) *Debug {
	found, result := s.findPDB(ctx, m)
	d := &Debug{Result: result, PDBMisses: result.Misses}
	if found != nil {
		d.PDB, d.file = found, found
	} else if sought == nil || sought.Sym == nil { // a symbol file that unwinds the module is the one to report
		d.openDWARF(ctx, s, m)
	}
	if d.file == nil {
		if sought == nil {
			sought = s.OpenSym(ctx, m)
			d.file = sought
		}
		d.Result = sought.Result
		d.Result.Misses = slices.Concat(d.PDBMisses, sought.Result.Misses)
	}
	if sought != nil {
		d.Sym = sought.Sym
	}
	return d
}

func (d *Debug) openDWARF(ctx context.Context, s Search, m Module) {
	found, result := s.findDWARF(ctx, m)
	d.PDBMisses = slices.Concat(d.PDBMisses, result.Misses)
	if found != nil {
		d.dwarf, d.file, d.Result = found.File, found, result
		d.Result.Misses = d.PDBMisses
	}
}

// OpenSym opens a module's symbol file alone, whose STACK CFI can stand in for a missing image.
func (s Search) OpenSym(ctx context.Context, m Module) *Debug {
	found, result := s.findSym(ctx, m)
	if found == nil {
		return &Debug{Result: result}
	}
	return &Debug{Sym: found.File, Result: result, file: found}
}

// OpenPDB opens the PDB at a path, which may be packed, and returns it with its debug id.
func OpenPDB(path string) (d *Debug, id string, err error) {
	if file.IsPacked(file.Start(path)) {
		return openPackedPDB(path)
	}
	found, err := pdb.Open(path)
	if err != nil {
		return nil, "", err
	}
	return &Debug{PDB: found, Result: store.Result{Path: path}, file: found}, found.ID, nil
}

func openPackedPDB(path string) (d *Debug, id string, err error) {
	unpacked, err := file.OpenUnpacked(path)
	if err != nil {
		return nil, "", err
	}
	found, err := pdb.New(path, bytes.NewReader(unpacked.Data), int64(len(unpacked.Data)))
	if err != nil {
		_ = unpacked.Close() // only read from
		return nil, "", err
	}
	return &Debug{PDB: found, Result: store.Result{Path: path}, file: unpacked}, found.ID, nil
}

// Shortfall says, with its path, why a sound PDB gives less than others do. It is usually nil.
func (d *Debug) Shortfall() error {
	if found := d.Frames(); found != nil && found.FastLink {
		return fmt.Errorf("%s: %w", d.Result.Path, pdb.ErrFastLink)
	}
	return nil
}

// Frames returns the PDB, whose sizes of frames can stand in for a missing image, or nil.
func (d *Debug) Frames() *pdb.File {
	found, _ := d.PDB.(*pdb.File)
	return found
}

// Names returns the names that the files give together with an image, which may be nil.
func (d *Debug) Names(image *pecoff.File) *Names {
	if d.Sym == nil {
		return d.NamesWithoutSym(image)
	}
	return newNames(image, d.dwarf, d.PDB, d.Sym)
}

// NamesWithoutSym is Names as if there were no Breakpad symbol file.
func (d *Debug) NamesWithoutSym(image *pecoff.File) *Names {
	return newNames(image, d.dwarf, d.PDB, nil)
}

// HasDWARF reports whether a separate file of DWARF was found.
func (d *Debug) HasDWARF() bool { return d.dwarf != nil }

// ownSource returns the DWARF of an image or else its Go line table, or nil. Either file may be nil.
func ownSource(image, split *pecoff.File) symbol.Source {
	switch {
	case image != nil && dwarf.IsIn(image):
		return dwarf.New(image, image)
	case image != nil && split != nil:
		return dwarf.New(image, split)
	case split != nil: // the places of variables depend on the image's prologs, so only names are offered
		return struct{ symbol.Source }{dwarf.New(split, split)}
	case image != nil && !image.Object && image.BuiltByGo():
		return golang.New(image)
	}
	return nil
}

// Damage returns what was wrong with the part of the symbol file that was skipped, or nil.
func (d *Debug) Damage() error {
	if d.Sym == nil {
		return nil
	}
	return d.Sym.Damage
}

// Close closes the file that was opened. Its names may not be used afterwards.
func (d *Debug) Close() error {
	if d.file == nil {
		return nil
	}
	return d.file.Close()
}
