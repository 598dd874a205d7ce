package symbols

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// A Module identifies one build of an image.
type Module struct {
	Name            string
	TimeStamp, Size uint32
	Checksum        uint32 // 0 if unknown
	PDB             symbol.PDBKey
	DWARF           DWARFPlace
	HasTwin         bool // its process has a module of another name with the same code id
}

// ModuleOf returns the identity of an image with a file name.
func ModuleOf(name string, image *pecoff.File) Module {
	return Module{
		Name: name, TimeStamp: image.TimeStamp, Size: image.Size(), Checksum: image.Checksum(),
		PDB: symbol.FromCodeView(image.CodeView()), DWARF: dwarfPlaceOf(image),
	}
}

// CodeID returns the id that the image is filed under.
func (m Module) CodeID() string { return symbol.CodeID(m.TimeStamp, m.Size) }

// SymID returns the name and id that the Breakpad symbol file is filed under.
func (m Module) SymID() symbol.PDBKey { return m.PDB.OrImage(m.Name, m.TimeStamp, m.Size) }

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
	return append(m.dwarfNames(), m.Name, m.PDBName(), m.SymID().SymName(), m.stem()+".sym")
}

// codeIDSuffices reports whether the code id can tell the module without its name.
// Modules that were linked in one second, or with no time stamp, differ in no more than their size.
func (m Module) codeIDSuffices() bool { return m.TimeStamp != 0 && !m.HasTwin }

// isRenamed reports whether an image with the module's code id and another name is the module's.
func (m Module) isRenamed(image *pecoff.File) bool {
	own := ModuleOf(m.Name, image)
	switch {
	case m.PDB.ID != "":
		return own.PDB.ID == m.PDB.ID
	case m.Checksum != 0:
		return own.Checksum == m.Checksum || image.HadChecksum(m.Checksum)
	}
	return m.codeIDSuffices()
}

// A Search looks in a store and in one more folder.
type Search struct {
	Store  *store.Store
	Folder string
}

// Image returns the module's image, or nil. A doubtful one is taken last, and its doubt stays among the misses.
func (s Search) Image(ctx context.Context, m Module, loaded Loaded) (*pecoff.File, store.Result) {
	image, result := s.findImage(ctx, m, func(f *pecoff.File) error { return m.Judge(f, loaded) })
	if image != nil || !missedFor(result, errDoubtful) {
		return image, result
	}
	image, second := s.findImage(ctx, m, func(f *pecoff.File) error {
		if err := m.Judge(f, loaded); !errors.Is(err, errDoubtful) {
			return err
		}
		return nil
	})
	second.Misses = result.Misses
	return image, second
}

// SawOtherBuild reports whether a search refused an image that has the right code id.
func SawOtherBuild(result store.Result) bool { return missedFor(result, ErrOtherBuild) }

func missedFor(result store.Result, cause error) bool {
	return slices.ContainsFunc(result.Misses, func(miss store.Miss) bool { return errors.Is(miss.Cause, cause) })
}

func (s Search) findImage(ctx context.Context, m Module, judge func(*pecoff.File) error) (*pecoff.File, store.Result) {
	key := store.Key{Folder: m.Name, ID: m.CodeID(), OtherID: strings.ToUpper(m.CodeID()), File: m.Name}
	return find(ctx, s, key, pecoff.Open, m.isRenamed, func(f *pecoff.File) error {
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
		return judge(f)
	})
}

// findPDB returns the module's PDB, or nil.
func (s Search) findPDB(ctx context.Context, m Module) (*pdb.File, store.Result) {
	if m.PDB.ID == "" {
		return nil, store.Result{}
	}
	key := store.Key{Folder: m.PDBName(), ID: m.PDB.ID, OtherID: symbol.BreakpadID(m.PDB.ID), File: m.PDBName()}
	matches := func(f *pdb.File) error {
		if f.ID != m.PDB.ID {
			return fmt.Errorf("is for another build: its debug id is %s, not %s", f.ID, m.PDB.ID)
		}
		return nil
	}
	anyName := func(*pdb.File) bool { return true }
	found, result := find(ctx, s, key, pdb.Open, anyName, matches)
	namesake := m.stem() + ".pdb"
	if found != nil || strings.EqualFold(namesake, key.File) {
		return found, result
	}
	// An image and its PDB are often renamed together. No server files them so.
	found, second := find(ctx, s, store.Key{Folder: namesake, File: namesake}, pdb.Open, nil, matches)
	result.Path = second.Path
	result.Settle()
	return found, result
}

// A symFile is an open Breakpad symbol file.
type symFile struct {
	*breakpad.File
	io.Closer
}

// findSym returns the module's Breakpad symbol file, or nil.
func (s Search) findSym(ctx context.Context, m Module) (*symFile, store.Result) {
	id := m.SymID()
	matches := func(f *file.Mapped) error {
		h, err := breakpad.ParseHeader(f.Data)
		if err == nil && h.DebugID != id.ID && (m.PDB.ID != "" || !strings.EqualFold(h.CodeID, m.CodeID())) {
			return fmt.Errorf("is for another build: its debug id is %s, not %s", h.DebugID, id.ID)
		}
		return err
	}
	isRenamed := func(*file.Mapped) bool { return m.PDB.ID != "" || m.codeIDSuffices() }
	keys := []store.Key{{Folder: id.Name, ID: symbol.BreakpadID(id.ID), OtherID: id.ID, File: id.SymName()}}
	if m.PDB.ID == "" { // only the code id in the file can tell
		name := m.stem() + ".sym"
		underAnyID := store.Key{Folder: m.PDBName(), File: name}
		// Mozilla's server answers this with a redirect to the file.
		byCodeID := store.Key{Folder: m.Name, ID: strings.ToUpper(m.CodeID()), OtherID: m.CodeID(), File: name}
		keys = append(keys, underAnyID, byCodeID)
	}
	mapped, result := find(ctx, s, keys[0], file.Open, isRenamed, matches)
	for _, key := range keys[1:] {
		if mapped != nil {
			break
		}
		misses := result.Misses
		mapped, result = find(ctx, s, key, file.Open, nil, matches)
		result.Misses = append(misses, result.Misses...)
		result.Settle()
	}
	if mapped == nil {
		return nil, result
	}
	parsed, err := breakpad.ParseMapped(mapped)
	if err != nil {
		return nil, failed(result, errors.Join(err, mapped.Close()))
	}
	return &symFile{parsed, mapped}, result
}

// find opens the first file under a key that matches accepts.
// A file that the user named may have another name, if isRenamed is not nil and accepts it too.
func find[F io.Closer](
	ctx context.Context, s Search, key store.Key,
	open func(string) (F, error), isRenamed func(F) bool, matches func(F) error,
) (F, store.Result) {
	openChecked := func(path string) (f F, err error) {
		f, err = open(path)
		if err != nil {
			// The miss names the place already.
			return f, errors.New(strings.TrimPrefix(err.Error(), path+": "))
		}
		err = file.Guard(func() error { return matches(f) })
		if err != nil {
			err = errors.Join(err, f.Close())
		}
		return f, err
	}
	// The store may still move a download that it has checked, so that is opened anew.
	key.Check = func(path string) error {
		f, err := openChecked(path)
		if err != nil {
			return err
		}
		return f.Close()
	}
	kept := map[string]F{} // by path
	key.CheckInPlace = func(path string) error {
		if _, passed := kept[path]; passed {
			return nil
		}
		f, err := openChecked(path)
		if err == nil {
			kept[path] = f
		}
		return err
	}
	if isRenamed != nil {
		key.CheckRenamed = func(path string) error {
			f, err := openChecked(path)
			if err != nil {
				return err
			}
			err = file.Guard(func() error {
				if !isRenamed(f) {
					return errors.New("may be another module")
				}
				return nil
			})
			return errors.Join(err, f.Close())
		}
	}
	var none F
	result := s.Store.Find(ctx, s.Folder, key)
	for path, f := range kept {
		if path != result.Path {
			_ = f.Close() // it was only read
		}
	}
	if f, isOpen := kept[result.Path]; isOpen || result.Path == "" {
		return f, result
	}
	f, err := openChecked(result.Path)
	if err != nil {
		return none, failed(result, err)
	}
	return f, result
}

func failed(result store.Result, err error) store.Result {
	return store.Result{Misses: append(result.Misses, store.Miss{Place: result.Path, Cause: err})}
}
