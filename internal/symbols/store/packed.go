package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/file"
)

// This file unpacks cabinets and ZIP archives into a cache.

// maxNamesakes limits how many files of one name are tried in an archive.
const maxNamesakes = 8

// installPacked puts the key's file from the archive at path into a cache.
func installPacked(cache string, key Key, path string) (installed string, err error) {
	err = file.WithMembers(path, func(members []file.Member) error {
		candidates := namesakes(members, key)
		if len(candidates) == 0 { // a store's archive has one file, under whatever name
			candidates = members[:1]
		}
		var firstErr error
		for i, member := range candidates {
			if i == maxNamesakes {
				return fmt.Errorf("only %d of its files of that name were tried; the first: %w", maxNamesakes, firstErr)
			}
			installed, err = install(cache, key, func(w io.Writer) error {
				return file.Guard(func() error { return member.Extract(w, maxFileSize) })
			})
			if err == nil {
				return nil
			}
			if i == 0 {
				firstErr = err
			}
		}
		return firstErr
	})
	return installed, err
}

func namesakes(members []file.Member, key Key) []file.Member {
	isOther := func(m file.Member) bool { return !strings.EqualFold(m.Base(), key.File) }
	return slices.DeleteFunc(slices.Clone(members), isOther)
}

// tryNamedArchive tries an archive that the user named, if its own name or that of a file in it is the key's.
func (s *Store) tryNamedArchive(key Key, path string, result *Result) bool {
	holds := strings.EqualFold(filepath.Base(path), packed(key.File))
	err := file.WithMembers(path, func(members []file.Member) error {
		holds = holds || len(namesakes(members, key)) > 0
		return nil
	})
	if err != nil {
		result.miss(path, err)
		return false
	}
	return holds && key.ID != "" && s.tryCabinet(key, path, result)
}

// tryTarget tries what a file.ptr names. That may be packed, and may then exist only under its packed name.
func (s *Store) tryTarget(key Key, target string, result *Result) bool {
	_, err := os.Stat(target)
	if errors.Is(err, os.ErrNotExist) && file.IsPacked(file.Start(packed(target))) {
		target = packed(target)
	}
	if file.IsPacked(file.Start(target)) {
		return s.tryCabinet(key, target, result)
	}
	return result.try(key, target)
}
