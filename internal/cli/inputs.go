package cli

import (
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// expand yields each argument that is not a folder, and the files that wanted accepts below each one that is.
func expand(args []string, wanted func(path string) bool) iter.Seq2[string, error] {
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
		if err != nil || !entry.IsDir() && wanted(path) {
			if more = yield(path, err); !more {
				return fs.SkipAll
			}
		}
		return nil
	})
	return more
}

func hasExtension(path string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(path)))
}

// startOf returns the first bytes of a regular file, or nil.
func startOf(path string) []byte {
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

// readInput reads standard input, which has no size to check beforehand.
func (c *console) readInput() ([]byte, error) {
	const limit = 1 << 30
	text, err := io.ReadAll(io.LimitReader(c.stdin, limit+1))
	if len(text) > limit {
		return nil, errors.New("standard input: is over the limit of 1 GiB")
	}
	return text, err
}
