package audit

import (
	"bytes"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

const (
	headerSize    = 60
	maxNameLength = 1024
)

// A Member is one file of a library.
type Member struct {
	Name string
	Data []byte
}

// Members yields the files of a library, without its indexes. An error is the last thing yielded.
func Members(data []byte) iter.Seq2[Member, error] {
	return func(yield func(Member, error) bool) {
		if !file.Is(data, file.Archive) {
			yield(Member{}, file.Mismatch(data, "a static library"))
			return
		}
		var longNames []byte
		for c := cursor.At(data, uint64(len(file.Archive))); c.Len() > 0; c.Skip(uint64(min(c.Offset()%2, c.Len()))) {
			m := readMember(&c)
			if err := c.Err(); err != nil {
				yield(Member{}, fmt.Errorf("a library member: %w", err))
				return
			}
			offset, err := strconv.ParseUint(strings.TrimPrefix(m.Name, "/"), 10, 31)
			switch {
			case m.Name == "//":
				longNames = m.Data
				continue
			case !strings.HasPrefix(m.Name, "/"):
			case err != nil: // an index: "/", "/SYM64/" or "/<ECSYMBOLS>/"
				continue
			case int(offset) < len(longNames):
				m.Name = longName(longNames[offset:])
			}
			m.Name = strings.TrimSuffix(m.Name, "/")
			if !yield(m, nil) {
				return
			}
		}
	}
}

func readMember(c *cursor.Cursor) Member {
	header := string(c.Bytes(headerSize))
	if c.Err() != nil {
		return Member{}
	}
	size, err := strconv.ParseUint(strings.TrimSpace(header[48:58]), 10, 64)
	if err != nil || header[58:] != "`\n" {
		c.Failf("the header before this offset is malformed")
	}
	return Member{strings.TrimSpace(header[:16]), c.Bytes(size)}
}

// longName reads a name that Microsoft ends with a NUL, and GNU with a line end.
func longName(names []byte) string {
	names = names[:min(len(names), maxNameLength)]
	if end := bytes.IndexAny(names, "\x00\n"); end >= 0 {
		names = names[:end]
	}
	return string(names)
}
