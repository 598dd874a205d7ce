// Package store finds images, PDBs and Breakpad symbol files in folders,
// symbol stores and on symbol servers. It knows nothing of their contents.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const defaultTimeout = 1000 * time.Second

// Config says where to look.
type Config struct {
	// Paths are folders, files, URLs, or lists in the syntax of _NT_SYMBOL_PATH.
	Paths []string
	// Cache is where downloads go, unless a path names its own. The default is in the user's cache folder.
	Cache string
	// Timeout limits each download.
	Timeout time.Duration
	// Progress, if it is not nil, is called as a download starts, with -1 for an
	// unknown size. It returns a writer that is given the bytes and then closed.
	Progress func(name string, size int64) io.WriteCloser
	// Waiting, if it is not nil, is called when a server has taken some seconds over one file.
	Waiting func(server string)
	// Headers are sent to the server whose address is their key.
	Headers map[string]http.Header
	// MissLifetime is how long a cache remembers that a server lacks a file. With 0, it does not.
	MissLifetime time.Duration
}

// A Key names a file in a store, where it lies at Folder/ID/File.
type Key struct {
	Folder, ID, File string // with no ID, local stores are searched under every id, and servers not at all
	// OtherID, unless it is empty, is ID in the letter case that some other servers use.
	OtherID string
	// Check says why the file at a path is not the one, or returns nil.
	Check func(path string) error
	// CheckInPlace, unless it is nil, is Check for a file that will not be moved, and so may stay open.
	CheckInPlace func(path string) error
	// CheckRenamed is Check for a file among the paths that has another name. If it is nil, none is tried.
	CheckRenamed func(path string) error
}

// A Result is the outcome of a search.
type Result struct {
	Path   string // empty if nothing was found
	URL    string // where it was downloaded from, now or earlier, without credentials
	Misses []Miss
}

// A Miss is a place that did not give the file.
type Miss struct {
	Place string
	Cause error // ErrAbsent, or what was wrong
}

// ErrAbsent is the cause of a miss where there simply is no such file.
var ErrAbsent = errors.New("not there")

// A Mismatch is the cause of a miss where Key.Check refused a file.
type Mismatch struct{ error }

// Unwrap returns what Key.Check said.
func (m Mismatch) Unwrap() error { return m.error }

// A Store searches its places in order, local ones first. It is safe for concurrent use.
type Store struct {
	local   []string
	named   []*namedPath // some of the local places
	servers []*server
	cache   string
	folders folders
	client  *client

	missLifetime time.Duration
}

// New returns a store. It touches neither the disk nor the network.
func New(config Config) (*Store, error) {
	s := &Store{cache: config.Cache, client: newClient(config), missLifetime: config.MissLifetime}
	if s.cache == "" {
		base, err := os.UserCacheDir()
		if err != nil {
			base = os.TempDir()
		}
		s.cache = filepath.Join(base, "unwind64", "symbols")
	}
	for _, path := range config.Paths {
		if err := s.addPath(path); err != nil {
			return nil, err
		}
	}
	for address, header := range config.Headers {
		if err := s.addHeader(address, header); err != nil {
			return nil, err
		}
	}
	if config.Cache != "" {
		s.addLocal(config.Cache)
	}
	return s, nil
}

// HasServers reports whether a search may use the network.
func (s *Store) HasServers() bool { return len(s.servers) > 0 }

// Find looks for a file in the local places, then in one more folder unless that is "", then
// among the named files and below the named folders, and then on the servers.
func (s *Store) Find(ctx context.Context, extraFolder string, key Key) Result {
	result := s.findLocal(ctx, extraFolder, key)
	if result.Path != "" {
		result.URL = s.originOf(key, result.Path)
		result.Settle()
		return result
	}
	if !key.safe() || key.ID == "" {
		return result
	}
	for _, server := range s.servers {
		if s.download(ctx, server, key, &result) {
			break
		}
	}
	result.Settle()
	return result
}

// findLocal is Find without the servers.
func (s *Store) findLocal(ctx context.Context, extraFolder string, key Key) Result {
	var result Result
	if !key.safe() {
		result.miss(fmt.Sprintf("%q", key.File), errors.New("not searched for, since it is not a plain file name"))
		return result
	}
	for _, place := range s.local {
		if s.searchLocal(place, key, &result) {
			return result
		}
	}
	if extraFolder != "" && !slices.Contains(s.local, extraFolder) && s.searchLocal(extraFolder, key, &result) {
		return result
	}
	if !s.searchRenamed(key, &result) {
		s.searchDeep(ctx, key, &result)
	}
	return result
}

func (r *Result) miss(place string, cause error) { r.Misses = append(r.Misses, Miss{place, cause}) }

// safe reports whether the key, which comes from an untrusted dump, stays within a store on any OS.
func (k Key) safe() bool {
	return plainName(k.Folder) && plainName(k.File) && (k.ID == "" || plainName(k.ID))
}

func plainName(name string) bool {
	const maxLength = 255
	forbidden := func(r rune) bool { return unicode.IsControl(r) || strings.ContainsRune(`/\:*?"<>|`, r) }
	if len(name) > maxLength || strings.ContainsFunc(name, forbidden) {
		return false
	}
	return strings.Trim(name, ". ") != "" && filepath.IsLocal(name)
}

// packed returns the name of a file's cabinet: "a.pd_" for "a.pdb".
func packed(name string) string {
	_, size := utf8.DecodeLastRuneInString(name)
	return name[:len(name)-size] + "_"
}
