// Package locate finds and opens the image, PDB and Breakpad symbol file of a
// module, and refuses any that belongs to another build.
package locate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/unwind64/unwind64/internal/base/mapped"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/buildid"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/symstore"
	"github.com/unwind64/unwind64/pecoff"
)

// A Module identifies one build of an image.
type Module struct {
	Name            string
	TimeStamp, Size uint32
	PDB             buildid.PDB
}

// ModuleOf returns the identity of an image with a file name.
func ModuleOf(name string, image *pecoff.File) Module {
	return Module{name, image.TimeStamp, image.Size(), buildid.FromCodeView(image.CodeView())}
}

// CodeID returns the id that the image is filed under.
func (m Module) CodeID() string { return buildid.Code(m.TimeStamp, m.Size) }

// SymID returns the name and id that the Breakpad symbol file is filed under.
func (m Module) SymID() buildid.PDB { return m.PDB.OrImage(m.Name, m.TimeStamp, m.Size) }

// PDBName returns the name of the PDB. Where the record has none, it is the image's with another extension.
func (m Module) PDBName() string {
	if m.PDB.Name != "" {
		return m.PDB.Name
	}
	return m.stem() + ".pdb"
}

func (m Module) stem() string { return strings.TrimSuffix(m.Name, path.Ext(m.Name)) }

// FileNames returns the names that the module's files may have.
func (m Module) FileNames() []string {
	return []string{m.Name, m.PDBName(), m.SymID().SymName(), m.stem() + ".sym"}
}

// A Search looks in a store and in one more folder.
type Search struct {
	Store  *symstore.Store
	Folder string
}

// Image returns the module's image, or nil.
func (s Search) Image(ctx context.Context, m Module) (*pecoff.File, symstore.Result) {
	return find(ctx, s, symstore.Key{Folder: m.Name, ID: m.CodeID(), File: m.Name}, pecoff.Open, func(f *pecoff.File) error {
		own := ModuleOf(m.Name, f)
		switch {
		case f.Object:
			return errors.New("is an object; expected an image")
		case own.CodeID() != m.CodeID():
			return fmt.Errorf("is another build: its code id is %s, not %s", own.CodeID(), m.CodeID())
		case own.PDB.ID != m.PDB.ID && own.PDB.ID != "" && m.PDB.ID != "": // some linkers write no time stamp
			return fmt.Errorf("is another build: its debug id is %s, not %s", own.PDB.ID, m.PDB.ID)
		}
		for _, warning := range f.Warnings {
			if errors.Is(warning, pecoff.ErrCutShort) {
				return warning
			}
		}
		return nil
	})
}

// PDB returns the module's PDB, or nil.
func (s Search) PDB(ctx context.Context, m Module) (*pdb.File, symstore.Result) {
	if m.PDB.ID == "" {
		return nil, symstore.Result{}
	}
	return find(ctx, s, symstore.Key{Folder: m.PDBName(), ID: m.PDB.ID, File: m.PDBName()}, pdb.Open, func(f *pdb.File) error {
		if f.ID != m.PDB.ID {
			return fmt.Errorf("is for another build: its debug id is %s, not %s", f.ID, m.PDB.ID)
		}
		return nil
	})
}

// A Sym is an open Breakpad symbol file.
type Sym struct {
	*breakpad.File
	io.Closer
}

// Sym returns the module's Breakpad symbol file, or nil.
func (s Search) Sym(ctx context.Context, m Module) (*Sym, symstore.Result) {
	id := m.SymID()
	matches := func(f *mapped.File) error {
		h, err := breakpad.ParseHeader(f.Data)
		if err == nil && h.DebugID != id.ID && (m.PDB.ID != "" || !strings.EqualFold(h.CodeID, m.CodeID())) {
			return fmt.Errorf("is for another build: its debug id is %s, not %s", h.DebugID, id.ID)
		}
		return err
	}
	file, result := find(ctx, s, symstore.Key{Folder: id.Name, ID: id.ID, File: id.SymName()}, mapped.Open, matches)
	if file == nil && m.PDB.ID == "" { // only the code id in the file can tell
		misses := result.Misses
		file, result = find(ctx, s, symstore.Key{Folder: m.PDBName(), File: m.stem() + ".sym"}, mapped.Open, matches)
		result.Misses = append(misses, result.Misses...)
	}
	if file == nil {
		return nil, result
	}
	parsed, err := breakpad.Parse(file.Data)
	if err != nil {
		return nil, failed(result, errors.Join(err, file.Close()))
	}
	return &Sym{parsed, file}, result
}

func find[F io.Closer](ctx context.Context, s Search, key symstore.Key, open func(string) (F, error), matches func(F) error) (F, symstore.Result) {
	openChecked := func(path string) (f F, err error) {
		if f, err = open(path); err != nil {
			// The miss names the place already.
			return f, errors.New(strings.TrimPrefix(err.Error(), path+": "))
		}
		if err = mapped.Guard(func() error { return matches(f) }); err != nil {
			err = errors.Join(err, f.Close())
		}
		return f, err
	}
	// The store may still move the file that it has checked, so that is opened anew.
	key.Check = func(path string) error {
		f, err := openChecked(path)
		if err != nil {
			return err
		}
		return f.Close()
	}
	var none F
	result := s.Store.Find(ctx, s.Folder, key)
	if result.Path == "" {
		return none, result
	}
	f, err := openChecked(result.Path)
	if err != nil {
		return none, failed(result, err)
	}
	return f, result
}

func failed(result symstore.Result, err error) symstore.Result {
	return symstore.Result{Misses: append(result.Misses, symstore.Miss{Place: result.Path, Cause: err})}
}
