package audit

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

const (
	thinArchive   = "!<thin>\n"
	headerSize    = 60
	maxNameLength = 1024
)

// A Member is one file of a library.
type Member struct {
	Name string
	Data []byte
	// External means that the library is thin: it holds only the name, and Open finds the data.
	External bool
}

// IsLibrary reports whether data starts like a static library, thin or not.
func IsLibrary(data []byte) bool { return file.Is(data, file.Archive) || file.Is(data, thinArchive) }

// Members yields the files of a GNU, Microsoft, BSD or thin library, without its indexes.
// An error is the last thing yielded.
func Members(data []byte) iter.Seq2[Member, error] {
	return func(yield func(Member, error) bool) {
		if !IsLibrary(data) {
			yield(Member{}, file.Mismatch(data, "a static library"))
			return
		}
		r := libraryReader{Cursor: cursor.At(data, uint64(len(file.Archive))), thin: file.Is(data, thinArchive)}
		for r.Len() > 0 {
			m, isFile := r.next()
			if err := r.Err(); err != nil {
				yield(Member{}, fmt.Errorf("a library member: %w", err))
				return
			}
			if isFile && !yield(m, nil) {
				return
			}
		}
	}
}

// Open opens the file that an external member names. The name is relative to the library's folder.
func (m Member) Open(libraryPath string) (*file.Mapped, error) {
	if strings.HasPrefix(strings.ReplaceAll(m.Name, `\`, "/"), "//") {
		return nil, errors.New("is on a network share, which a library may not make us contact")
	}
	if filepath.IsAbs(m.Name) {
		return file.Open(m.Name)
	}
	return file.Open(filepath.Join(filepath.Dir(libraryPath), m.Name))
}

type libraryReader struct {
	cursor.Cursor
	thin      bool
	longNames []byte
}

// next reads a member, and reports whether it is a file and not one of the library's own tables.
func (r *libraryReader) next() (m Member, isFile bool) {
	header := string(r.Bytes(headerSize))
	if r.Err() != nil {
		return m, false
	}
	size, err := strconv.ParseUint(strings.TrimSpace(header[48:58]), 10, 64)
	if err != nil || header[58:] != "`\n" {
		r.Failf("the header before this offset is malformed")
	}
	m.Name = strings.TrimSpace(header[:16])
	offset, isLong := longNameOffset(m.Name)
	isTable := strings.HasPrefix(m.Name, "/") && !isLong // "/", "//", "/SYM64/" or "/<ECSYMBOLS>/"
	m.External = r.thin && !isTable
	if !m.External {
		m.Data = r.Bytes(size)
		r.Skip(uint64(min(r.Offset()%2, r.Len())))
	}
	switch {
	case m.Name == "//":
		r.longNames = m.Data
	case isLong && offset < len(r.longNames):
		m.Name = longName(r.longNames[offset:])
	case strings.HasPrefix(m.Name, "#1/"):
		r.splitBSDName(&m)
	}
	m.Name = strings.TrimSuffix(m.Name, "/")
	return m, !isTable && !strings.HasPrefix(m.Name, "__.SYMDEF") // BSD's index
}

// splitBSDName reads a member named "#1/N", whose first N bytes are its real name.
func (r *libraryReader) splitBSDName(m *Member) {
	length, err := strconv.Atoi(strings.TrimPrefix(m.Name, "#1/"))
	if err != nil || length < 0 || length > len(m.Data) {
		r.Failf("the name %q of the member before this offset does not fit in it", m.Name)
		return
	}
	m.Name, m.Data = longName(m.Data[:length]), m.Data[length:]
}

// longNameOffset reads a name "/N". A thin library has "/N:M" for a member of the library that N names.
func longNameOffset(name string) (int, bool) {
	digits, ok := strings.CutPrefix(name, "/")
	digits, _, _ = strings.Cut(digits, ":")
	offset, err := strconv.ParseUint(strings.TrimRight(digits, " /"), 10, 31)
	return int(offset), ok && err == nil
}

// longName reads a name that Microsoft and BSD end with a NUL, and GNU with a line end.
func longName(names []byte) string {
	names = names[:min(len(names), maxNameLength)]
	if end := bytes.IndexAny(names, "\x00\n"); end >= 0 {
		names = names[:end]
	}
	return string(names)
}
