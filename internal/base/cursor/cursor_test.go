package cursor

import "testing"

func TestReadsFieldsInOrder(t *testing.T) {
	c := At([]byte("\xff\x01\x02\x03\x04\x05\x06\x07ab\x00\x08\x00\x00\x00\x00\x00\x00\x09"), 1)
	if c.U8() != 1 || c.U16() != 0x0302 || c.U32() != 0x07060504 || string(c.CString()) != "ab" || c.U64() != 9<<56|8 {
		t.Errorf("wrong value before offset %d", c.Offset())
	}
	if c.Err() != nil || c.Len() != 0 {
		t.Errorf("Err = %v with %d bytes left, want neither", c.Err(), c.Len())
	}
}

func TestKeepsFirstError(t *testing.T) {
	for want, fail := range map[string]func(*Cursor){
		"at offset 0x1: cut short: 4 bytes needed, 2 left": func(c *Cursor) { c.U32() },
		"at offset 0x1: text has no end":                   func(c *Cursor) { c.CString() },
		"offset 0x4 is past the end (0x3)":                 func(c *Cursor) { c.MoveTo(4) },
	} {
		c := At([]byte{1, 2, 3}, 1)
		fail(&c)
		c.MoveTo(0)
		if got := c.U8(); got != 0 || c.Err() == nil || c.Err().Error() != want {
			t.Errorf("read %d with error %v, want 0 and %q", got, c.Err(), want)
		}
	}
}
