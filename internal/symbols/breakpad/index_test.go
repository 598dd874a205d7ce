package breakpad

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestShortCutAgreesWithTheLongWay(t *testing.T) {
	const head, tail = "MODULE windows x86_64 1 a\nFUNC 10 8 0 f\n", "PUBLIC 20 0 g\n"
	edits := []string{"", " 1", "  "}
	for c := range 256 {
		edits = append(edits, string([]byte{byte(c)}))
	}
	for _, whole := range []string{
		"10 8 1 0\n", "10 8 1 0\r\n", "1abcDEF90 8 1234 567890\n", "INLINE 0 1 0 0 10 8\n", "INLINE 0 1 0 0 10\n",
	} {
		if size, lines := usualDetails([]byte(whole + whole + tail)); size != 2*len(whole) || lines != 2 {
			t.Errorf("%q twice: the short cut took %d bytes as %d lines", whole, size, lines)
		}
		for at := range len(whole) {
			for _, edit := range edits {
				line := whole[:at] + edit + whole[at+1:]
				// The short cut takes no line that starts with a tab.
				short, long := synth.Must(Parse([]byte(head+line+tail))), synth.Must(Parse([]byte(head+"\t"+line+tail)))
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

func TestNumbersAreReadAsStrconvDoes(t *testing.T) {
	words := []string{"", "0", "00000000012", "ffffffff", "100000000", "4294967295", "4294967296", "-1", "+1", "0x1"}
	for c := range 256 {
		if c > ' ' {
			words = append(words, string([]byte{'1', byte(c)}))
		}
	}
	for _, word := range words {
		for _, base := range []int{10, 16} {
			want, err := strconv.ParseUint(word, base, 32)
			r := record{rest: []byte(word)}
			if got := r.number(uint64(base)); r.bad != (err != nil) || (err == nil && got != want) {
				t.Errorf("%q in base %d is %d (bad: %t), want %d (%v)", word, base, got, r.bad, want, err)
			}
		}
	}
}

func TestDamageAfterSeveralBlocksHasItsLine(t *testing.T) {
	const line, lines = "1010 8 12 0\r\n", 2 * blockSize / 13
	f := synth.Must(Parse([]byte("MODULE windows x86_64 1 a\nFUNC 10 8 0 f\n" + strings.Repeat(line, lines) + "10 8\n")))
	want := "line " + strconv.Itoa(lines+3) + " is malformed"
	if f.Damage == nil || !strings.HasPrefix(f.Damage.Error(), want) {
		t.Errorf("damage = %v, want %s", f.Damage, want)
	}
}

func TestAMalformedNumberNamesNothing(t *testing.T) {
	f := synth.Must(Parse([]byte("MODULE windows x86_64 1 a\nFILE 0 a.c\nFILE x b.c\n" +
		"INLINE_ORIGIN 0 g\nINLINE_ORIGIN x h\nFUNC 10 8 0 f\nINLINE 0 1 0 0 10 8\n10 8 3 0\n")))
	if got := synth.Must(f.FunctionAt(0x10)).Frames(0x10)[0]; got.Name != "g" || got.File != "a.c" || f.Damage == nil {
		t.Errorf("frame = %v, with the damage %v", got, f.Damage)
	}
}
