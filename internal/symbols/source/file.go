package source

import (
	"bytes"
	"crypto"
	_ "crypto/md5" // the three hashes that compilers record
	_ "crypto/sha1"
	_ "crypto/sha256"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/unwind64/unwind64/internal/base/text"
)

const maxLineLength = 400 // in characters

// A File is a source file that has been read.
type File struct {
	Path  string
	saved []byte
	text  string // in UTF-8, with LF for each line's end
}

func newFile(path string, saved []byte) (*File, error) {
	decoded := text.UTF8(saved)
	if bytes.IndexByte(decoded, 0) >= 0 {
		return nil, fmt.Errorf("%s: is not text in UTF-8, UTF-16 or a code page", path)
	}
	unified := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded))
	return &File{path, saved, unified}, nil
}

// Lines yields each line with its number, from 1, and without its end.
func (f *File) Lines() iter.Seq2[uint32, string] {
	return func(yield func(uint32, string) bool) {
		number := uint32(0)
		for line := range strings.Lines(f.text) {
			number++
			if !yield(number, strings.TrimSuffix(line, "\n")) {
				return
			}
		}
	}
}

// Readable returns a copy of a line to show: in UTF-8, and of bounded length.
func Readable(line string) string {
	if !utf8.ValidString(line) {
		line, _ = charmap.Windows1252.NewDecoder().String(line) // every byte has a character
	}
	if utf8.RuneCountInString(line) > maxLineLength {
		return fmt.Sprintf("%.*s…", maxLineLength, line)
	}
	return strings.Clone(line)
}

// Matches reports whether the file has a checksum, or would have with the
// line ends and byte-order mark of another checkout or editor.
func (f *File) Matches(hash crypto.Hash, sum []byte) bool {
	const mark = "\xef\xbb\xbf"
	crlf := strings.ReplaceAll(f.text, "\n", "\r\n")
	forms := []string{string(f.saved), f.text, crlf, mark + f.text, mark + crlf}
	return slices.ContainsFunc(forms, func(form string) bool {
		h := hash.New()
		h.Write([]byte(form))
		return bytes.Equal(h.Sum(nil), sum)
	})
}
