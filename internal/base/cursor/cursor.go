// Package cursor reads little-endian fields from untrusted bytes.
package cursor

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// A Cursor remembers its first error and returns zeros from then on, so that
// a parser reads a whole record and checks Err once.
type Cursor struct {
	data []byte
	pos  int
	err  error
}

// New returns a cursor at the start of data.
func New(data []byte) Cursor { return Cursor{data: data} }

// At returns a cursor at offset in data.
func At(data []byte, offset uint64) Cursor {
	c := New(data)
	c.MoveTo(offset)
	return c
}

// Err returns the first error, which names its offset.
func (c *Cursor) Err() error { return c.err }

// Offset returns the position of the next byte.
func (c *Cursor) Offset() int { return c.pos }

// Len returns the number of unread bytes, which is zero after an error.
func (c *Cursor) Len() int { return len(c.data) - c.pos }

// Failf records an error at the current offset, unless there is one already.
func (c *Cursor) Failf(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf("at offset %#x: %w", c.pos, fmt.Errorf(format, args...))
		c.data = c.data[:c.pos]
	}
}

// MoveTo moves to an offset from the start of the data.
func (c *Cursor) MoveTo(offset uint64) {
	switch {
	case c.err != nil:
	case offset > uint64(len(c.data)):
		c.err = fmt.Errorf("offset %#x is past the end (%#x)", offset, len(c.data))
		c.data = c.data[:c.pos]
	default:
		c.pos = int(offset)
	}
}

// Bytes returns the next n bytes without copying them, or nil if there are fewer.
func (c *Cursor) Bytes(n uint64) []byte {
	if n > uint64(c.Len()) {
		if c.err == nil {
			c.Failf("cut short: %d bytes needed, %d left", n, c.Len())
		}
		return nil
	}
	end := c.pos + int(n)
	b := c.data[c.pos:end:end]
	c.pos = end
	return b
}

// Skip passes over n bytes.
func (c *Cursor) Skip(n uint64) { c.Bytes(n) }

// U8 reads one byte.
func (c *Cursor) U8() uint8 {
	if b := c.Bytes(1); b != nil {
		return b[0]
	}
	return 0
}

// U16 reads two bytes.
func (c *Cursor) U16() uint16 {
	if b := c.Bytes(2); b != nil {
		return binary.LittleEndian.Uint16(b)
	}
	return 0
}

// U32 reads four bytes.
func (c *Cursor) U32() uint32 {
	if b := c.Bytes(4); b != nil {
		return binary.LittleEndian.Uint32(b)
	}
	return 0
}

// U64 reads eight bytes.
func (c *Cursor) U64() uint64 {
	if b := c.Bytes(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// CString reads up to and over a NUL, and returns the bytes before it without copying them.
func (c *Cursor) CString() []byte {
	n := bytes.IndexByte(c.data[c.pos:], 0)
	if n < 0 {
		c.Failf("text has no end")
		return nil
	}
	return c.Bytes(uint64(n) + 1)[:n]
}
