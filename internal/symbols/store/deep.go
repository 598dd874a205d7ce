package store

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/unwind64/unwind64/internal/base/file"
)

// This file searches what the user has named beyond the usual places: folders in depth, and files under any name.

const (
	maxDepth   = 8
	maxEntries = 100_000
	// indexLife lets a long-lived store see files that come later.
	indexLife = time.Minute
)

// ErrBound is the cause of a miss in a folder that is too large to be searched whole.
var ErrBound = fmt.Errorf("searched only in part, since the bound is %d levels and %d entries; "+
	"name the subfolder that has the files", maxDepth, maxEntries)

// A namedPath is a file or folder that was given plainly, and not as a cache or with "srv*".
type namedPath struct {
	path string

	mu    sync.Mutex
	index *index // nil until a search needs it
}

// An index is the names that lie in the subfolders of a folder.
type index struct {
	folders map[string][]string // by a name in lower case, those that hold it; the shallowest first
	partial bool
	made    time.Time
}

// Absent returns the files and folders that were named and do not exist. A cache need not exist, and is left out.
func (s *Store) Absent() []string {
	var absent []string
	for _, named := range s.named {
		if _, err := os.Stat(named.path); os.IsNotExist(err) {
			absent = append(absent, named.path)
		}
	}
	return absent
}

// searchRenamed tries the files that were named. Most are other modules' files, so a refusal is no miss.
func (s *Store) searchRenamed(key Key, result *Result) bool {
	if key.CheckRenamed == nil {
		return false
	}
	for _, named := range s.named {
		if strings.EqualFold(filepath.Base(named.path), key.File) {
			continue // it has been tried
		}
		if file.IsPacked(file.Start(named.path)) && s.tryNamedArchive(key, named.path, result) {
			return true
		}
		info, err := os.Stat(named.path)
		if err == nil && info.Mode().IsRegular() && key.CheckRenamed(named.path) == nil {
			result.Path = named.path
			return true
		}
	}
	return false
}

// searchDeep looks in the subfolders of the folders that were named. Each may be flat or a store.
func (s *Store) searchDeep(ctx context.Context, key Key, result *Result) bool {
	for _, named := range s.named {
		below := named.currentIndex(ctx, &s.folders)
		var holders []string
		for _, name := range []string{key.File, packed(key.File), key.Folder} {
			holders = append(holders, below.folders[strings.ToLower(name)]...)
		}
		tried := map[string]bool{}
		for _, folder := range holders {
			if !tried[folder] && s.searchLayouts(folder, key, result) {
				return true
			}
			tried[folder] = true
		}
		if below.partial && ctx.Err() != nil {
			result.miss(named.path, errDeadline)
		} else if below.partial {
			result.miss(named.path, ErrBound)
		}
	}
	return false
}

func (n *namedPath) currentIndex(ctx context.Context, listings *folders) *index {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.index != nil && time.Since(n.index.made) < indexLife {
		return n.index
	}
	made := &index{folders: map[string][]string{}}
	if !isMarkedStore(listings.list(n.path)) {
		made.fill(ctx, n.path, maxEntries)
	}
	made.made = time.Now()
	if ctx.Err() == nil {
		n.index = made
	}
	return made
}

// fill goes level by level, so that a bound cuts off the deepest folders. It follows no link to a folder.
func (x *index) fill(ctx context.Context, root string, entriesLeft int) {
	level := []string{root}
	for depth := 0; len(level) > 0; depth++ {
		var next []string
		for _, folder := range level {
			if depth > maxDepth || entriesLeft <= 0 || ctx.Err() != nil {
				x.partial = true
				return
			}
			entries, _ := os.ReadDir(folder) // an unreadable folder holds nothing for us
			for _, entry := range entries {
				name := strings.ToLower(entry.Name())
				if depth > 0 {
					x.folders[name] = append(x.folders[name], folder)
					entriesLeft--
				}
				if entry.IsDir() && mayHoldBuilds(name) {
					next = append(next, filepath.Join(folder, entry.Name()))
				}
			}
		}
		level = next
	}
}

// isMarkedStore reports whether a folder has one of the entries that Microsoft's tools put in a store.
func isMarkedStore(names map[string][]string) bool {
	return names["000admin"] != nil || names["pingme.txt"] != nil || names["index2.txt"] != nil
}

// mayHoldBuilds is false for version control, and for a store's folder of one file, which is searched by its key.
func mayHoldBuilds(folder string) bool {
	skipped := []string{".git", ".hg", ".svn", ".pdb", ".dll", ".exe", ".sys", ".pyd", ".ocx", ".drv", ".so"}
	return !slices.Contains(skipped, filepath.Ext(folder))
}
