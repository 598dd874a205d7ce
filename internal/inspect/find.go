package inspect

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/pecoff"
)

// IsX64Code picks from a folder the x64 images and objects, and the static libraries.
func IsX64Code(path string) bool {
	start := file.Start(path)
	if file.Is(start, "MZ") && !file.IsX64(start) { // only its metadata tells an ARM64X image
		image, err := pecoff.Open(path)
		return err == nil && image.Close() == nil
	}
	isLibrary := file.Is(start, file.Archive) && file.HasExtension(path, ".lib", ".a", ".rlib")
	return file.IsX64(start) || isLibrary
}

// IsPDB reports whether the file at path, or the one packed in it, starts like a PDB.
func IsPDB(path string) bool {
	start := file.UnpackedStart(path)
	return file.Is(start, file.PDB) || file.Is(start, file.CompressedPDB)
}

func mayBeImage(path string) bool { return file.Is(file.UnpackedStart(path), "MZ") }

// ErrNoImage means that a PDB is sound, but its image was not found.
var ErrNoImage = errors.New("no image of that name and debug id")

// OpenByPDB opens a PDB with its image, which it looks for beside the PDB and in some more folders.
func OpenByPDB(pdbPath string, folders []string) (*File, error) {
	debug, id, err := symbols.OpenPDB(pdbPath)
	if err != nil {
		return nil, err
	}
	folders = append([]string{filepath.Dir(pdbPath)}, folders...)
	for path, err := range file.Expand(namesakes(pdbPath, folders), mayBeImage) {
		if err != nil || !mayBeImage(path) {
			continue
		}
		image, unpacked, err := openImage(path)
		if err != nil {
			continue
		}
		if symbols.ModuleOf(path, image).PDB.ID == id {
			f := newFile(path, image, debug)
			f.unpacked = unpacked
			return f, nil
		}
		_ = errors.Join(image.Close(), unpacked.Close()) // only read from
	}
	_ = debug.Close() // likewise
	return nil, fmt.Errorf("%s: x64 unwind data is in the image, not the PDB, and %w is in %s",
		pdbPath, ErrNoImage, strings.Join(folders, ", "))
}

// namesakes returns what has a PDB's name up to the first dot, and then the paths that are
// files, whatever their names; packed ones come last. A PDB does not hold the code id that a store needs.
func namesakes(pdbPath string, folders []string) []string {
	stem := func(path string) string {
		name, _, _ := strings.Cut(filepath.Base(path), ".")
		return name
	}
	var candidates []string
	for _, folder := range folders {
		entries, _ := os.ReadDir(folder) // what cannot be listed holds no candidate
		for _, entry := range entries {
			if strings.EqualFold(stem(entry.Name()), stem(pdbPath)) {
				candidates = append(candidates, filepath.Join(folder, entry.Name()))
			}
		}
	}
	for _, path := range folders {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			candidates = append(candidates, path)
		}
	}
	var plain, packed []string
	for _, path := range candidates {
		if file.IsPacked(file.Start(path)) {
			packed = append(packed, path)
		} else {
			plain = append(plain, path)
		}
	}
	return slices.Concat(plain, packed)
}
