package source

import (
	"crypto"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// find returns a file's lines joined by bars, or the error.
func find(t *testing.T, folder, recorded string) string {
	folders := synth.Must(Open([]string{t.TempDir(), folder}))
	defer folders.Close() //nolint:errcheck // only read from
	file, err := folders.Find(recorded)
	if err != nil {
		return err.Error()
	} else if file == nil {
		return "none"
	}
	var lines []string
	for _, line := range file.Lines() {
		lines = append(lines, Readable(line))
	}
	return strings.Join(lines, "|")
}

func TestLongestSuffixWithinTheFolder(t *testing.T) {
	top := t.TempDir()
	outside, root := synth.Write(t, top, "secret.c", []byte("secret")), filepath.Join(top, "root")
	synth.Write(t, root, "a.c", []byte("short"))
	synth.Write(t, root, "Net/a.c", []byte("long"))
	for recorded, want := range map[string]string{
		`C:\work\net\A.C`: "long", `/work/Net/x/../a.c`: "long", `\\host\share\gfx\a.c`: "short", `C:a.c`: "short",
		`..\secret.c`: "none", `Net/../../secret.c`: "none", outside: "none", "": "none", "a.c\x00": "none",
	} {
		if got := find(t, root, recorded); got != want {
			t.Errorf("%q gives %s, want %s", recorded, got, want)
		}
	}
}

func TestFilesThatAreRefused(t *testing.T) {
	root := t.TempDir()
	synth.Write(t, root, "folder.c/x", nil)
	synth.Write(t, root, "binary.c", []byte("\x7fELF\x00\x00\x00"))
	synth.Must(0, os.Truncate(synth.Write(t, root, "huge.c", nil), maxFileSize+1))
	want := map[string]string{"folder.c": "not a regular file", "binary.c": "is not text", "huge.c": "over the limit"}
	outside := synth.Write(t, t.TempDir(), "secret.c", []byte("secret"))
	if os.Symlink(outside, filepath.Join(root, "link.c")) == nil { // Windows may not allow it
		want["link.c"] = "escapes"
	}
	for name, cause := range want {
		if got := find(t, root, name); !strings.Contains(got, cause) || !strings.Contains(got, name) {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestTextAsItIsSaved(t *testing.T) {
	for _, saved := range []string{
		"a\n\né\n", "a\r\n\r\né", "a\r\ré\r", "\xef\xbb\xbfa\n\né\n", "a\n\n\xe9\n",
		string(synth.Bytes(utf16.Encode([]rune("\ufeffa\r\n\r\né\r\n")))),
	} {
		root := t.TempDir()
		synth.Write(t, root, "a.c", []byte(saved))
		if got := find(t, root, "a.c"); got != "a||é" {
			t.Errorf("%q is read as %q", saved, got)
		}
	}
}

func TestChecksumIgnoresLineEnds(t *testing.T) {
	built := sha256.Sum256([]byte("a\r\nb\r\n"))
	for saved, want := range map[string]bool{"a\r\nb\r\n": true, "a\nb\n": true, "a\n\nb\n": false} {
		if synth.Must(newFile("a.c", []byte(saved))).Matches(crypto.SHA256, built[:]) != want {
			t.Errorf("%q: want %t", saved, want)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(`C:\src\..\a.c`, []byte("\xef\xbb\xbfint x;\r\n// M\xfcller\r"))
	f.Add("/a.c", []byte("\xff\xfex\x00\n\x00"))
	f.Fuzz(func(t *testing.T, recorded string, saved []byte) {
		if slices.Contains(elements(recorded), "..") {
			t.Errorf("%q leads out of the folder", recorded)
		}
		file, err := newFile(recorded, saved)
		if err != nil {
			return
		}
		for number, line := range file.Lines() {
			if shown := Readable(line); !utf8.ValidString(shown) || strings.ContainsAny(shown, "\r\n") {
				t.Errorf("line %d is shown as %q", number, shown)
			}
		}
		if sum := sha256.Sum256(saved); !file.Matches(crypto.SHA256, sum[:]) {
			t.Error("the file does not match its own checksum")
		}
	})
}
