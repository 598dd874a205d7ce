package cli

import (
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyALargeFileGetsHugePages(t *testing.T) {
	path := filepath.Join(t.TempDir(), "crash.dmp")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for size, want := range map[int64]bool{1 << 20: false, 8 << 20: true} {
		if err := os.Truncate(path, size); err != nil {
			t.Fatal(err)
		}
		if got := namesLargeFile([]string{"walk", "--json", path}); got != want {
			t.Errorf("a file of %d bytes is large: %t", size, got)
		}
	}
}
