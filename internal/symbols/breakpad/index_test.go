package breakpad

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestShortCutAgreesWithTheLongWay(t *testing.T) {
	const head = "MODULE windows x86_64 1 a\nFUNC 10 8 0 f\n"
	for _, whole := range []string{"10 8 1 0\n", "10 8 1 0\r\n", "INLINE 0 1 0 0 10 8\n"} {
		for at := range len(whole) {
			for _, edit := range []string{"", " ", " 1", "g", "\x00", "\r", "\n"} {
				line := whole[:at] + edit + whole[at+1:]
				// The short cut takes no line that starts with a space.
				short, long := synth.Must(Parse([]byte(head+line))), synth.Must(Parse([]byte(head+" "+line)))
				if (short.Damage == nil) != (long.Damage == nil) {
					t.Errorf("%q: damage %v, want %v", line, short.Damage, long.Damage)
				}
			}
		}
	}
}

func TestLargeFileReadsAfterEviction(t *testing.T) {
	filler := "INFO " + strings.Repeat("x", 1<<16) + "\n"
	text := "MODULE windows x86_64 1 a\nFILE 7 old.c\nFILE 7 a.c\nFUNC 10 8 0 f\n10 8 3 7\n" +
		strings.Repeat(filler, largeFile/len(filler)+1) + "PUBLIC 20 0 cu"
	path := filepath.Join(t.TempDir(), "a.sym")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	mapped := synth.Must(file.Open(path))
	defer mapped.Close() //nolint:errcheck // only read from
	f := synth.Must(ParseMapped(mapped))
	if f.Damage == nil || !strings.Contains(f.Damage.Error(), "is cut short") {
		t.Errorf("damage = %v", f.Damage)
	}
	if got := synth.Must(f.FunctionAt(0x10)).Frames(0x10)[0]; got.Name != "f" || got.File != "a.c" || got.Line != 3 {
		t.Errorf("frame = %v", got)
	}
}
