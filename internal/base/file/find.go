package file

import (
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Expand yields each argument that is not a folder, and the files that wanted accepts below each one that is.
func Expand(args []string, wanted func(path string) bool) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for _, arg := range args {
			if info, err := os.Stat(arg); err != nil || !info.IsDir() {
				if !yield(arg, nil) {
					return
				}
			} else if !walkFolder(arg, wanted, yield) {
				return
			}
		}
	}
}

func walkFolder(folder string, wanted func(string) bool, yield func(string, error) bool) bool {
	more := true
	// The separator lets the folder itself be a link.
	_ = filepath.WalkDir(folder+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || (!entry.IsDir() && wanted(path)) {
			more = yield(path, err)
			if !more {
				return fs.SkipAll
			}
		}
		return nil
	})
	return more
}

// HasExtension reports whether a path ends, in either case, in one of some lower-case extensions.
func HasExtension(path string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(path)))
}

// Start returns the first bytes of a regular file, or nil.
func Start(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close() //nolint:errcheck // only read from
	start := make([]byte, 1024)
	n, _ := io.ReadFull(f, start)
	return start[:n]
}
