package unpack

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

// Unreal's crash reporter sends this, as one zlib stream. Numbers have 32 bits, and a name follows its length.
//
//	header:    the folder's name, the container's name, the unpacked size, the number of files
//	each file: its index, its name, its size, its bytes
//
// The newer form starts with unrealMarker. In the older one the header's numbers are blank, and it comes
// again after the last file.
const (
	unrealMarker   = "CR1"
	unrealNameSize = 260 // to which the engine pads a name
	maxUnrealName  = 4096
)

func isUnreal(head []byte) bool {
	c := cursor.New(head)
	if file.Is(head, unrealMarker) {
		c.Skip(uint64(len(unrealMarker)))
		return c.U32() <= maxUnrealName && c.Err() == nil
	}
	first := c.U32()
	c.Skip(unrealNameSize)
	return first == unrealNameSize && c.U32() == unrealNameSize
}

func (u *unpacker) unreal(r *bufio.Reader, at place) error {
	head, _ := r.Peek(len(unrealMarker))
	counted := file.Is(head, unrealMarker)
	if counted {
		_, _ = r.Discard(len(unrealMarker))
	}
	in := unrealReader{r: r}
	_, _, _ = in.name(), in.name(), in.number()
	count := in.number()
	for i := uint32(0); in.err == nil && (!counted || i < count); i++ {
		if !counted && endsOldUnreal(r) {
			break
		}
		_, name, size := in.number(), in.name(), in.number()
		if in.err != nil {
			break
		}
		inner, content := at.inside(name), &exactReader{r, int64(size)}
		if err := u.member(inner, func() error { return u.visit(u.metered(content, inner), inner) }); err != nil {
			return err
		}
		_, in.err = io.Copy(io.Discard, content)
	}
	return in.err
}

// endsOldUnreal reports whether the second header, or nothing, comes in place of a file.
func endsOldUnreal(r *bufio.Reader) bool {
	head, err := r.Peek(headSize)
	return isUnreal(head) || (len(head) == 0 && errors.Is(err, io.EOF))
}

// An unrealReader remembers its first error.
type unrealReader struct {
	r   io.Reader
	err error
}

func (in *unrealReader) bytes(size uint32) []byte {
	data := make([]byte, size)
	if in.err == nil {
		_, in.err = io.ReadFull(&exactReader{in.r, int64(size)}, data)
	}
	return data
}

func (in *unrealReader) number() uint32 { return binary.LittleEndian.Uint32(in.bytes(4)) }

func (in *unrealReader) name() string {
	size := in.number()
	if in.err == nil && size > maxUnrealName {
		in.err = fmt.Errorf("a name has %d bytes, over the limit of %d", size, maxUnrealName)
	}
	if in.err != nil {
		return ""
	}
	name, _, _ := strings.Cut(string(in.bytes(size)), "\x00")
	return name
}

// An exactReader is an io.LimitedReader for which an early end is an error.
type exactReader struct {
	r    io.Reader
	left int64
}

func (e *exactReader) Read(p []byte) (int, error) {
	if e.left == 0 {
		return 0, io.EOF
	}
	n, err := e.r.Read(p[:min(int64(len(p)), e.left)])
	e.left -= int64(n)
	if errors.Is(err, io.EOF) && e.left > 0 {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
