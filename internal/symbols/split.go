package symbols

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/dwarf"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// This file finds DWARF that "objcopy --only-keep-debug" has moved to a file of its own.

// A DWARFPlace is what an image says of where its DWARF is. The zero value says nothing.
type DWARFPlace struct {
	InImage bool
	Link    string // the file name in .gnu_debuglink
	CRC     uint32 // of that file
}

func dwarfPlaceOf(image *pecoff.File) DWARFPlace {
	if dwarf.IsIn(image) {
		return DWARFPlace{InImage: true}
	}
	const maxLinkSize = 264
	for _, s := range image.Sections {
		// Without the string table, as in memory, the name is "/4" or is cut to eight bytes.
		mayBeLink := strings.HasPrefix(s.Name, ".gnu_deb") || strings.HasPrefix(s.Name, "/")
		if !mayBeLink || s.Size > maxLinkSize {
			continue
		}
		data := image.Bytes(s.RVA)
		name, _, _ := bytes.Cut(data[:min(len(data), int(s.Size))], []byte{0})
		crcAt := (len(name) + 4) &^ 3 // after the name's zero, and padding
		isName := len(name) > 0 && !bytes.ContainsFunc(name, unicode.IsControl)
		if isName && int(s.Size) == crcAt+4 && len(data) >= crcAt+4 {
			return DWARFPlace{Link: string(name), CRC: le.Uint32(data[crcAt:])}
		}
	}
	return DWARFPlace{}
}

// hasBuildID reports whether the debug id is one from the --build-id of GNU ld or LLD, which names no PDB.
func (m Module) hasBuildID() bool { return m.PDB.ID != "" && m.PDB.Name == "" }

// dwarfNames returns the names that a separate file of DWARF may have.
func (m Module) dwarfNames() []string {
	var names []string
	if m.DWARF.Link != "" {
		names = append(names, m.DWARF.Link)
	}
	for _, usual := range []string{m.Name + ".debug", m.stem() + ".debug"} {
		if !slices.Contains(names, usual) {
			names = append(names, usual)
		}
	}
	return names
}

// A dwarfFile is an open file with the headers, DWARF and COFF symbols of an image, and none of its code.
type dwarfFile struct {
	*pecoff.File
	mapping *file.Mapped
}

func openDWARF(path string) (*dwarfFile, error) {
	parsed, mapping, err := file.Parse(path, pecoff.Parse)
	if err != nil {
		return nil, err
	}
	return &dwarfFile{parsed, mapping}, nil
}

// Close implements io.Closer.
func (f *dwarfFile) Close() error { return f.mapping.Close() }

// matchesDWARF says why a file is not the module's. Ids decide if both have one, since a CRC
// changes when the file is compressed.
func (m Module) matchesDWARF(f *dwarfFile) error {
	if !dwarf.IsIn(f.File) {
		return errors.New("has no DWARF")
	}
	id := symbol.FromCodeView(f.CodeView()).ID
	switch {
	case id != "" && m.PDB.ID != "":
		if id != m.PDB.ID {
			return fmt.Errorf("is for another build: its debug id is %s, not %s", id, m.PDB.ID)
		}
	case m.DWARF.Link == "":
		return fmt.Errorf("has no debug id; expected %s", m.PDB.ID)
	default:
		if crc := crc32.ChecksumIEEE(f.mapping.Data); crc != m.DWARF.CRC {
			return fmt.Errorf("is for another build, or damaged: its CRC is %#x, not %#x", crc, m.DWARF.CRC)
		}
	}
	return nil
}

// findDWARF returns the module's separate file of DWARF, or nil.
func (s Search) findDWARF(ctx context.Context, m Module) (*dwarfFile, store.Result) {
	if m.DWARF.InImage || (m.DWARF.Link == "" && !m.hasBuildID()) {
		return nil, store.Result{}
	}
	var found *dwarfFile
	var result store.Result
	try := func(s Search, key store.Key) {
		if found != nil {
			return
		}
		misses := result.Misses
		found, result = find(ctx, s, key, openDWARF, func(*dwarfFile) bool { return true }, m.matchesDWARF)
		result.Misses = append(misses, result.Misses...)
	}
	hidden := s
	hidden.Folder = filepath.Join(s.Folder, ".debug")
	_, hiddenErr := os.Stat(hidden.Folder)
	for _, name := range m.dwarfNames() {
		try(s, store.Key{Folder: name, File: name})
		if s.Folder != "" && hiddenErr == nil {
			try(hidden, store.Key{Folder: name, File: name})
		}
	}
	if m.hasBuildID() { // GDB's layout: .build-id/ab/cdef.debug
		const guidDigits = 32
		id := strings.ToLower(m.PDB.ID[:guidDigits])
		try(s, store.Key{Folder: ".build-id", ID: id[:2], File: id[2:] + ".debug"})
	}
	return found, result
}
