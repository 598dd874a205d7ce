package store

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/unwind64/unwind64/internal/base/file"
)

// maxFileSize limits a download, and what an archive unpacks to.
const maxFileSize = file.MaxUnpacked

func (k Key) in(store string) string { return filepath.Join(store, k.Folder, k.ID, k.File) }

// install puts a file into a cache. It is written under another name and checked
// first, so that no interrupted or concurrent run can leave or see a bad one.
func install(cache string, key Key, write func(io.Writer) error) (string, error) {
	temp, err := writeTemp(cache, write)
	if err != nil {
		return "", err
	}
	defer os.Remove(temp) //nolint:errcheck // already gone after the rename
	if err := key.Check(temp); err != nil {
		return "", Mismatch{err}
	}
	path := key.in(cache)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return "", cacheOutage(cache, err)
	}
	// Windows refuses to replace a file that another run has installed and opened.
	if err := os.Rename(temp, path); err != nil && key.Check(path) != nil {
		return "", cacheOutage(cache, err)
	}
	return path, nil
}

func writeTemp(folder string, write func(io.Writer) error) (string, error) {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return "", cacheOutage(folder, err)
	}
	f, err := os.OpenFile(filepath.Join(folder, ".download-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return "", cacheOutage(folder, err)
	}
	w := bufio.NewWriterSize(struct{ io.Writer }{f}, 256<<10) // with ReadFrom, it would keep errors of reading too
	err = write(w)
	// Flush repeats an error of the disk, which tells that from an error of the source.
	if diskErr := cmp.Or(w.Flush(), f.Sync(), f.Close()); diskErr != nil {
		err = cacheOutage(folder, diskErr)
	}
	if err != nil {
		return "", errors.Join(err, os.Remove(f.Name()))
	}
	return f.Name(), nil
}

// PathIn returns where the file belongs in a store. It fails if the key could lead out of the store.
func (k Key) PathIn(store string) (string, error) {
	if !k.safe() {
		return "", fmt.Errorf("%q is not a plain file name", k.Folder)
	}
	return k.in(store), nil
}
