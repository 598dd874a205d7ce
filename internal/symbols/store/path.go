package store

import (
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// addPath adds a list such as "build;cache*dir;srv*dir*https://server".
func (s *Store) addPath(list string) error {
	if _, err := os.Stat(list); err == nil { // a name may hold the characters of the syntax
		s.addNamed(list)
		return nil
	}
	cache := s.cache
	for element := range strings.SplitSeq(list, ";") {
		parts := strings.Split(strings.TrimSpace(element), "*")
		switch strings.ToLower(parts[0]) {
		case "cache":
			if len(parts) > 1 && usable(parts[1]) {
				cache = parts[1]
				s.addLocal(cache)
			}
			continue
		case "symsrv": // the name of a DLL comes next
			parts = parts[min(2, len(parts)):]
		case "srv":
			parts = parts[1:]
		default:
			parts = []string{strings.TrimSpace(element)}
			if usable(parts[0]) && !strings.Contains(parts[0], "://") {
				s.addNamed(parts[0])
			}
		}
		if err := s.addChain(parts, cache); err != nil {
			return err
		}
	}
	return nil
}

// addChain adds stores, the first of which caches what the servers after it give.
func (s *Store) addChain(stores []string, cache string) error {
	for i, store := range stores {
		if !strings.Contains(store, "://") {
			if usable(store) {
				s.addLocal(store)
				if i == 0 {
					cache = store
				}
			}
			continue
		}
		base, err := parseServer(store)
		if err != nil {
			return err
		}
		s.addLocal(cache)
		s.servers = append(s.servers, &server{base: base, header: http.Header{}, cache: cache})
	}
	return nil
}

// usable is false for an empty path, and for one with a drive letter on a system without drives.
func usable(path string) bool {
	return path != "" && (runtime.GOOS == "windows" || len(path) < 3 || path[1:3] != `:\`)
}

func (s *Store) addNamed(path string) {
	path = filepath.Clean(path)
	if !slices.ContainsFunc(s.named, func(n *namedPath) bool { return n.path == path }) {
		s.named = append(s.named, &namedPath{path: path})
	}
	s.addLocal(path)
}

func (s *Store) addLocal(path string) {
	path = filepath.Clean(path)
	if !slices.Contains(s.local, path) {
		s.local = append(s.local, path)
	}
}
