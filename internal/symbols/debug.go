package symbols

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// A Debug is the debug files of one module: a PDB, a Breakpad symbol file, or neither. The zero value has neither.
type Debug struct {
	PDB symbol.Source  // nil if there is none
	Sym *breakpad.File // likewise
	// Result is where the file is, and every place that was searched in vain.
	Result store.Result
	// PDBMisses are those of the places where the PDB was sought.
	PDBMisses []store.Miss

	file io.Closer // nil if it opened none
}

// Open opens a module's PDB or, if there is none, its symbol file.
//
// A caller that has called OpenSym passes the result as sought, and keeps it
// open; others pass nil. That file is then used, beside a PDB too, and not sought again.
func (s Search) Open(ctx context.Context, m Module, sought *Debug) *Debug {
	found, result := s.findPDB(ctx, m)
	d := &Debug{Result: result, PDBMisses: result.Misses}
	if found != nil {
		d.PDB, d.file = found, found
	} else {
		if sought == nil {
			sought = s.OpenSym(ctx, m)
			d.file = sought
		}
		d.Result = sought.Result
		d.Result.Misses = slices.Concat(result.Misses, sought.Result.Misses)
	}
	if sought != nil {
		d.Sym = sought.Sym
	}
	return d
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
		return NewNames(image, d.PDB, nil)
	}
	return NewNames(image, d.PDB, d.Sym)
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
