package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestScore(t *testing.T) {
	const truth = `[{"thread_id": 1, "site": "a.exe+0x10", "callers": [
		{"site": "a.exe+0x20", "registers": {"rip": "0x1020", "rbx": "0x5", "xmm6": "0x6"}}]}]`
	walk := func(offset, rbx, xmm6 string) string {
		return `{"threads": [{"thread_id": 1, "frames": [{}, {"offset": "` + offset + `",
			"registers": {"rip": "0x1020", "rbx": "` + rbx + `", "xmm6": "` + xmm6 + `"}}]}]}`
	}
	for _, c := range []struct {
		name, compare, walk string
		exact               bool
	}{
		{"right", "all", walk("0x101f", "0x0005", "0x6"), true},
		{"wrong address", "rip", walk("0x1021", "0x5", "0x6"), false},
		{"wrong register", "gpr", walk("0x1020", "0x4", "0x6"), false},
		{"wrong register, not compared", "rip", walk("0x1020", "0x4", "0x6"), true},
		{"wrong xmm", "all", walk("0x1020", "0x5", "0x7"), false},
		{"wrong xmm, not compared", "gpr", walk("0x1020", "0x5", "0x7"), true},
		{"lines", "rip", "1 1010 1020\n", true},
		{"lines have no registers", "gpr", "1 1010 1020\n", false},
		{"ends early", "rip", "1 1010\n", false},
		{"no such thread", "rip", "2 1010 1020\n", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			err := score([]string{"-min", "100", "-compare", c.compare, writeFile(t, truth), writeFile(t, c.walk)})
			if (err == nil) != c.exact {
				t.Errorf("score returned %v; want exact: %t", err, c.exact)
			}
		})
	}
}

func writeFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}
