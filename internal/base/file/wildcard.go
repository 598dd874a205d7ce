package file

import (
	"os"
	"path/filepath"
	"strings"
)

// Wildcards returns the paths that match a pattern as Windows matches names: only * and ? are special, and case is
// ignored. A pattern that matches nothing is returned as it is.
func Wildcards(pattern string) []string {
	if matches := matchPaths(pattern); len(matches) > 0 {
		return matches
	}
	return []string{pattern}
}

func matchPaths(pattern string) []string {
	volume := filepath.VolumeName(pattern) // \\?\C: has no wildcard
	if !strings.ContainsAny(pattern[len(volume):], "*?") {
		if _, err := os.Lstat(pattern); err != nil {
			return nil
		}
		return []string{pattern}
	}
	parent, name := filepath.Split(filepath.Clean(pattern))
	name = strings.ReplaceAll(strings.ToLower(name), "[", "[[]")
	if name == "*.*" {
		name = "*"
	}
	var matches []string
	for _, folder := range matchPaths(filepath.Clean(parent)) {
		entries, _ := os.ReadDir(folder) // what is no folder has no matches
		for _, entry := range entries {
			if ok, _ := filepath.Match(name, strings.ToLower(entry.Name())); ok {
				matches = append(matches, filepath.Join(folder, entry.Name()))
			}
		}
	}
	return matches
}
