package file_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestWildcards(t *testing.T) {
	t.Chdir(t.TempDir())
	synth.Must(0, os.Mkdir("out[1]", 0o777))
	for _, name := range []string{"a.dll", "B.DLL", "c", "out[1]/d.dll"} {
		synth.Must(0, os.WriteFile(name, nil, 0o666))
	}
	for pattern, want := range map[string]string{
		"*.dll": "B.DLL a.dll", "?": "c", "out[1]/*": "out[1]/d.dll", "*[1]/d.dll": "out[1]/d.dll",
		"*.*": "B.DLL a.dll c out[1]", "srv*cache*store": "srv*cache*store", "-": "-",
	} {
		if got := filepath.ToSlash(strings.Join(file.Wildcards(pattern), " ")); got != want {
			t.Errorf("%s: got %s, want %s", pattern, got, want)
		}
	}
}
