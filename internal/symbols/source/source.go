// Package source finds and reads the source files that debug information names.
//
// Those names are untrusted, so nothing is read but regular files under the folders that the user gave.
package source

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
)

const (
	maxFileSize = 16 << 20
	maxDepth    = 64 // how many elements of a recorded path are used, from its end
)

// Folders are the places where source files are sought. They are not safe for concurrent use.
type Folders struct{ list []*folder }

type folder struct {
	root     *os.Root                     // refuses links that lead out of it
	listings map[string]map[string]string // for a folder within it, the names there by their lower case
}

// Open opens folders. Its errors name the path.
func Open(paths []string) (*Folders, error) {
	folders := &Folders{}
	for _, name := range paths {
		root, err := openRoot(name)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("the source path: %w", err), folders.Close())
		}
		folders.list = append(folders.list, &folder{root, map[string]map[string]string{}})
	}
	return folders, nil
}

func openRoot(name string) (*os.Root, error) {
	if info, err := os.Stat(name); err == nil && !info.IsDir() { // opening a pipe would wait
		return nil, fmt.Errorf("%s is not a folder", name)
	}
	return os.OpenRoot(name)
}

// Close closes the folders.
func (s *Folders) Close() (err error) {
	for _, f := range s.list {
		err = errors.Join(err, f.root.Close())
	}
	return err
}

// Find reads the file whose path within a folder is the longest suffix of a recorded path.
// It returns nil if there is none. Its errors name the file.
func (s *Folders) Find(recorded string) (*File, error) {
	for suffix := elements(recorded); len(suffix) > 0; suffix = suffix[1:] {
		for _, f := range s.list {
			name, ok := f.resolve(suffix)
			if !ok {
				continue
			}
			whole := filepath.Join(f.root.Name(), name)
			data, err := f.read(name)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", whole, err)
			}
			return newFile(whole, data)
		}
	}
	return nil, nil
}

// elements splits a path of any OS, and drops what could lead elsewhere: a root, a drive and "..".
func elements(recorded string) []string {
	recorded = recorded[strings.LastIndexByte(recorded, ':')+1:]
	cleaned := path.Clean("/" + strings.ReplaceAll(recorded, `\`, "/"))
	all := strings.FieldsFunc(cleaned, func(r rune) bool { return r == '/' })
	return all[max(len(all)-maxDepth, 0):]
}

// resolve returns the spelling that a path has in the folder. Windows ignores case, and some compilers lower it.
func (f *folder) resolve(elements []string) (string, bool) {
	name := "."
	for _, element := range elements {
		if _, err := f.root.Lstat(path.Join(name, element)); err != nil {
			element = f.listing(name)[strings.ToLower(element)]
		}
		if element == "" {
			return "", false
		}
		name = path.Join(name, element)
	}
	return name, true
}

func (f *folder) listing(name string) map[string]string {
	names, ok := f.listings[name]
	if ok {
		return names
	}
	names = map[string]string{}
	f.listings[name] = names
	if info, err := f.root.Stat(name); err == nil && info.IsDir() {
		entries, _ := fs.ReadDir(f.root.FS(), name) // what could be read serves
		for _, entry := range entries {
			names[strings.ToLower(entry.Name())] = entry.Name()
		}
	}
	return names
}

func (f *folder) read(name string) ([]byte, error) {
	info, err := f.root.Stat(name)
	switch {
	case err != nil:
		return nil, errors.Unwrap(err) // err itself repeats the name
	case !info.Mode().IsRegular():
		return nil, errors.New("is not a regular file")
	case info.Size() > maxFileSize:
		return nil, fmt.Errorf("is over the limit of %d MiB for a source file", maxFileSize>>20)
	}
	file, err := f.root.Open(name)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close() //nolint:errcheck // only read from
	return io.ReadAll(io.LimitReader(file, maxFileSize))
}
