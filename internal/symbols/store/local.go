package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/unwind64/unwind64/internal/base/text"
)

// searchLocal looks in a flat folder or a store, or at a single file.
func (s *Store) searchLocal(place string, key Key, result *Result) bool {
	before := len(result.Misses)
	info, err := os.Stat(place)
	if err != nil {
		result.miss(place, ErrAbsent)
		return false
	}
	if !info.IsDir() {
		return strings.EqualFold(filepath.Base(place), key.File) && result.try(key, place)
	}
	found := s.searchLayouts(place, key, result)
	if !found && len(result.Misses) == before {
		result.miss(place, ErrAbsent)
	}
	return found
}

// searchLayouts takes a folder as flat, and as a store of one tier or two.
func (s *Store) searchLayouts(place string, key Key, result *Result) bool {
	prefix := string([]rune(key.Folder)[:min(2, len([]rune(key.Folder)))])
	folders := slices.Concat(
		[]string{place},
		s.folders.resolve(place, key.Folder, key.ID),
		s.folders.resolve(place, prefix, key.Folder, key.ID),
	)
	for i, folder := range folders {
		mayPoint := i > 0 && key.ID != "" // only the folder of one build has a pointer file
		if s.searchFolder(folder, key, result) || (mayPoint && s.followPointer(folder, key, result)) {
			return true
		}
	}
	return false
}

func (s *Store) searchFolder(folder string, key Key, result *Result) bool {
	for _, path := range s.folders.resolve(folder, key.File) {
		// In a store, the folder of a file has its name.
		if info, err := os.Stat(path); err == nil && !info.IsDir() && result.try(key, path) {
			return true
		}
	}
	for _, path := range s.folders.resolve(folder, packed(key.File)) {
		if key.ID != "" && s.tryCabinet(key, path, result) {
			return true
		}
	}
	return false
}

func (r *Result) try(key Key, path string) bool {
	check := key.Check
	if key.CheckInPlace != nil {
		check = key.CheckInPlace
	}
	if err := check(path); err != nil {
		r.miss(path, Mismatch{err})
		return false
	}
	r.Path = path
	return true
}

func (s *Store) tryCabinet(key Key, path string, result *Result) bool {
	if unpacked := key.in(s.cache); key.Check(unpacked) == nil {
		result.Path = unpacked
		return true
	}
	unpacked, err := installPacked(s.cache, key, path)
	if err != nil {
		result.miss(path, err)
	}
	result.Path = unpacked
	return err == nil
}

// followPointer follows a file.ptr, by which a store names a file that lies elsewhere.
func (s *Store) followPointer(folder string, key Key, result *Result) bool {
	for _, pointer := range s.folders.resolve(folder, "file.ptr") {
		content, err := readSmall(pointer)
		target, ok := pointerTarget(content)
		switch {
		case err != nil:
			result.miss(pointer, err)
		case !ok:
			result.miss(pointer, fmt.Errorf("it gives no path, but %.80q", target))
		default:
			return s.tryTarget(key, target, result)
		}
	}
	return false
}

// pointerTarget returns the path in a file.ptr, or else all its text.
func pointerTarget(content []byte) (target string, ok bool) {
	target, ok = strings.CutPrefix(strings.TrimSpace(string(text.UTF8(content))), "PATH:")
	if _, err := os.Stat(target); err != nil && !utf8.ValidString(target) {
		// It is in its writer's code page. Taking the wrong one finds nothing, since a file must have the id.
		target, _ = charmap.Windows1252.NewDecoder().String(target) // every byte has a character
	}
	return target, ok
}

func readSmall(path string) ([]byte, error) {
	const limit = 64 << 10
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > limit {
		return nil, errors.Join(err, errors.New("it is not a small regular file"))
	}
	return os.ReadFile(path)
}

// Holding returns a test of whether a folder has an entry with a name in any letter case, or its cabinet.
func (s *Store) Holding(folder string) func(name string) bool {
	names := s.folders.list(folder)
	return func(name string) bool {
		name = strings.ToLower(name)
		return name != "" && (names[name] != nil || names[packed(name)] != nil)
	}
}

// folders remembers the listings that let names match in any letter case on any disk.
type folders struct {
	mu       sync.Mutex
	listings map[string]listing
}

type listing struct {
	names    map[string][]string // by their lower case
	modified time.Time
	settled  bool
}

// resolve returns the paths below a folder that match elements in any letter case. An empty one matches any name.
func (f *folders) resolve(folder string, elements ...string) []string {
	if len(elements) == 0 {
		return []string{folder}
	}
	var paths []string
	listed := f.list(folder)
	names := listed[strings.ToLower(elements[0])]
	if elements[0] == "" {
		names = slices.Concat(slices.Collect(maps.Values(listed))...)
		slices.Sort(names)
	}
	// The exact spelling goes first, so that a file stored under it hides an older one under another.
	if exact := slices.Index(names, elements[0]); exact > 0 {
		names = slices.Concat(names[exact:exact+1], names[:exact], names[exact+1:])
	}
	for _, name := range names {
		paths = append(paths, f.resolve(filepath.Join(folder, name), elements[1:]...)...)
	}
	return paths
}

func (f *folders) list(folder string) map[string][]string {
	const maxListings, clockTick = 1024, 50 * time.Millisecond
	info, err := os.Stat(folder)
	if err != nil || !info.IsDir() {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	l, ok := f.listings[folder]
	if ok && l.modified.Equal(info.ModTime()) && l.settled {
		return l.names
	}
	// A change within the same tick of the disk's clock would leave the time as it is.
	l = listing{map[string][]string{}, info.ModTime(), time.Since(info.ModTime()).Abs() > clockTick}
	entries, _ := os.ReadDir(folder) // an unreadable folder holds nothing for us
	for _, entry := range entries {
		lower := strings.ToLower(entry.Name())
		l.names[lower] = append(l.names[lower], entry.Name())
	}
	if f.listings == nil || len(f.listings) == maxListings {
		f.listings = map[string]listing{}
	}
	f.listings[folder] = l
	return l.names
}
