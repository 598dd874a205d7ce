package file

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// WriteWhole gives fill a buffered writer, and puts the result at path only if
// everything succeeded. A device or pipe at path is written in place.
func WriteWhole(path string, fill func(*bufio.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	if err == nil && !old.Mode().IsRegular() {
		return writeTo(path, path, os.O_WRONLY, 0, fill)
	}
	mode := fs.FileMode(0o666)
	if err == nil {
		mode = old.Mode().Perm()
	}
	temp := filepath.Join(filepath.Dir(path), ".unwind64-"+rand.Text())
	defer os.Remove(temp) //nolint:errcheck // already gone after the rename
	if err := writeTo(temp, path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode, fill); err != nil {
		return err
	}
	return describeWriteError(path, os.Rename(temp, path))
}

func writeTo(file, shownAs string, flag int, mode fs.FileMode, fill func(*bufio.Writer) error) error {
	f, err := os.OpenFile(file, flag, mode)
	if err != nil {
		return describeWriteError(shownAs, err)
	}
	defer f.Close() //nolint:errcheck // checked below when all went well
	w := bufio.NewWriterSize(f, 64<<10)
	fillErr := fill(w)
	if err := w.Flush(); err != nil {
		return describeWriteError(shownAs, err)
	}
	if fillErr != nil {
		return fillErr
	}
	return describeWriteError(shownAs, f.Close())
}

// describeWriteError names the file that the user asked for, and not the temporary one.
func describeWriteError(path string, err error) error {
	if err == nil {
		return nil
	}
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return fmt.Errorf("writing %s: %w", path, err)
}
