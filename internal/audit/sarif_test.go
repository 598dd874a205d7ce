package audit

import (
	"path/filepath"
	"testing"
)

func TestFileURI(t *testing.T) {
	root := t.TempDir()
	for path, want := range map[string]string{
		filepath.Join(root, "src", "a b.S"): "src/a%20b.S",
		`Q:\src\a.asm`:                      "file:///Q:/src/a.asm",
		"/usr/include/a.h":                  "file:///usr/include/a.h",
		`src\a.asm`:                         "src/a.asm",
	} {
		if got := fileURI(path, root); got != want {
			t.Errorf("%s gives %s, want %s", path, got, want)
		}
	}
}
