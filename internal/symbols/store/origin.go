package store

import (
	"io"
	"os"
	"slices"
	"strings"
)

// originSuffix ends the name of the note beside a download, which holds its URL.
const originSuffix = ".origin"

// noteOrigin lets later runs tell where a download came from. They do without if it fails.
func noteOrigin(cache string, key Key, url string) {
	note := Key{Folder: key.Folder, ID: key.ID, File: key.File + originSuffix, Check: func(string) error { return nil }}
	_, _ = install(cache, note, func(w io.Writer) error {
		_, err := io.WriteString(w, url+"\n")
		return err
	})
}

// originOf returns the URL that a file in one of the caches came from, or "".
func (s *Store) originOf(key Key, path string) string {
	holds := func(cache string) bool { return strings.EqualFold(key.in(cache), path) }
	if !holds(s.cache) && !slices.ContainsFunc(s.servers, func(from *server) bool { return holds(from.cache) }) {
		return ""
	}
	if info, err := os.Stat(path + originSuffix); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	url, _ := readSmall(path + originSuffix)
	return strings.TrimSpace(string(url))
}
