package fix

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

// A repair adds no external symbol, so a library's indexes keep their names and sizes. Only their offsets change.

const (
	thinArchive = "!<thin>\n"

	memberHeaderSize           = 60
	memberSizeAt, memberSizeTo = 48, 58 // the field of the header
	maxMemberName              = 1024
)

// A libraryMember is any member, be it a file, an index or the long names.
type libraryMember struct {
	at      uint64 // of its header
	header  []byte
	name    string // as stored, unless it is a long name of BSD's
	bsdName []byte // such a name, which lies between the header and the data
	data    []byte
}

// rewriteLibrary replaces each file of a library by what fix makes of it. It returns data itself if nothing changes.
func rewriteLibrary(data []byte, fix func(name string, data []byte) []byte) ([]byte, error) {
	members, err := readMembers(data)
	if err != nil {
		return nil, err
	}
	var longNames []byte
	changed := false
	for _, m := range members {
		if m.name == "//" {
			longNames = m.data
		}
		name, isFile := m.fileName(longNames)
		if !isFile {
			continue
		}
		fixed := fix(name, m.data)
		changed = changed || !bytes.Equal(fixed, m.data)
		m.data = fixed
	}
	if !changed {
		return data, nil
	}
	return writeLibrary(members)
}

func readMembers(data []byte) ([]*libraryMember, error) {
	var members []*libraryMember
	c := cursor.At(data, uint64(len(file.Archive)))
	for c.Len() > 0 {
		m := &libraryMember{at: uint64(c.Offset())}
		m.read(&c)
		if err := c.Err(); err != nil {
			return nil, fmt.Errorf("the library member at %#x: %w", m.at, err)
		}
		members = append(members, m)
		c.Skip(uint64(min(c.Offset()%2, c.Len())))
	}
	return members, nil
}

func (m *libraryMember) read(c *cursor.Cursor) {
	m.header = c.Bytes(memberHeaderSize)
	if c.Err() != nil {
		return
	}
	size, err := strconv.ParseUint(strings.TrimSpace(string(m.header[memberSizeAt:memberSizeTo])), 10, 64)
	if err != nil || string(m.header[memberSizeTo:]) != "`\n" {
		c.Failf("its header is malformed")
		return
	}
	m.name, m.data = strings.TrimSpace(string(m.header[:16])), c.Bytes(size)
	digits, isBSD := strings.CutPrefix(m.name, "#1/")
	if length, err := strconv.ParseUint(digits, 10, 31); isBSD && err == nil && int(length) <= len(m.data) {
		m.bsdName, m.data = m.data[:length], m.data[length:]
		m.name = firstName(m.bsdName)
	}
}

// fileName returns the name of a member, or false if it is one of the library's own tables.
func (m *libraryMember) fileName(longNames []byte) (string, bool) {
	digits, isSpecial := strings.CutPrefix(m.name, "/")
	if !isSpecial || m.bsdName != nil {
		return strings.TrimSuffix(m.name, "/"), !strings.HasPrefix(m.name, "__.SYMDEF")
	}
	offset, err := strconv.ParseUint(digits, 10, 31)
	if err != nil || int(offset) >= len(longNames) {
		return m.name, err == nil
	}
	return strings.TrimSuffix(firstName(longNames[offset:]), "/"), true
}

func firstName(names []byte) string {
	names = names[:min(len(names), maxMemberName)]
	if end := bytes.IndexAny(names, "\x00\n"); end >= 0 {
		names = names[:end]
	}
	return string(names)
}

func writeLibrary(members []*libraryMember) ([]byte, error) {
	out := []byte(file.Archive)
	moved := map[uint64]uint64{}
	for _, m := range members {
		moved[m.at] = uint64(len(out))
		size := fmt.Sprintf("%-10d", len(m.bsdName)+len(m.data))
		out = append(out, slices.Concat(m.header[:memberSizeAt], []byte(size), m.header[memberSizeTo:], m.bsdName)...)
		out = append(out, m.data...)
		if len(out)%2 != 0 {
			out = append(out, '\n')
		}
	}
	if uint64(len(out)) > math.MaxUint32 {
		return nil, errors.New("the library would be larger than 4 GiB")
	}
	previous := ""
	for _, m := range members {
		if format, isIndex := indexFormatOf(m.name, previous); isIndex {
			index := out[moved[m.at]+memberHeaderSize:][len(m.bsdName):][:len(m.data)]
			if err := format.update(index, moved); err != nil {
				return nil, fmt.Errorf("its index at %#x %w; ranlib makes a new one", m.at, err)
			}
		}
		previous = m.name
	}
	return out, nil
}

// An indexFormat describes an index: a count, and then the offsets of members.
type indexFormat struct {
	order    binary.ByteOrder
	wordSize uint64
	// isBSD says that the count is of bytes, and that the offset of a name comes before that of each member.
	isBSD bool
}

// indexFormatOf knows an index by its name, and that of the member before it.
// ARM64EC's index is not among them, since it refers to members by their numbers.
func indexFormatOf(name, previous string) (indexFormat, bool) {
	switch {
	case name == "/" && previous == "/": // Microsoft's second linker member
		return indexFormat{binary.LittleEndian, 4, false}, true
	case name == "/":
		return indexFormat{binary.BigEndian, 4, false}, true
	case name == "/SYM64/":
		return indexFormat{binary.BigEndian, 8, false}, true
	case strings.HasPrefix(name, "__.SYMDEF_64"):
		return indexFormat{binary.LittleEndian, 8, true}, true
	case strings.HasPrefix(name, "__.SYMDEF"):
		return indexFormat{binary.LittleEndian, 4, true}, true
	}
	return indexFormat{}, false
}

func (f indexFormat) update(index []byte, moved map[uint64]uint64) error {
	if len(index) == 0 {
		return nil
	}
	if uint64(len(index)) < f.wordSize {
		return errors.New("is cut short")
	}
	count, items, itemSize := f.word(index), index[f.wordSize:], f.wordSize
	if f.isBSD {
		itemSize *= 2
		count /= itemSize
	}
	if count > uint64(len(items))/itemSize {
		return fmt.Errorf("is too short for its %d offsets", count)
	}
	for item := range slices.Chunk(items[:count*itemSize], int(itemSize)) {
		field := item[itemSize-f.wordSize:]
		offset, isMember := moved[f.word(field)]
		switch {
		case !isMember:
			return fmt.Errorf("points to %#x, where no member starts", f.word(field))
		case f.wordSize == 4:
			f.order.PutUint32(field, uint32(offset))
		default:
			f.order.PutUint64(field, offset)
		}
	}
	return nil
}

func (f indexFormat) word(b []byte) uint64 {
	if f.wordSize == 4 {
		return uint64(f.order.Uint32(b))
	}
	return f.order.Uint64(b)
}
