package crash

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// This file reads words and strings of the process, for a diagnosis.

const maxString = 4096

// wordAt reads from the dump alone, since an image does not know what its variables came to hold.
func (j *job) wordAt(address uint64) (uint64, bool) {
	c := cursor.New(j.dump.Bytes(address))
	word := c.U64()
	return word, c.Err() == nil
}

// constant32At reads from the dump or an image. It returns zero if neither has the bytes.
func (j *job) constant32At(address uint64) uint32 {
	c := cursor.New(j.bytesAt(address))
	return c.U32()
}

// constantPointerAt is the like for a pointer.
func (j *job) constantPointerAt(address uint64) uint64 {
	c := cursor.New(j.bytesAt(address))
	pointer, m := c.U64(), j.moduleAt(address)
	if pointer != 0 && m != nil && m.image != nil && j.dump.Bytes(address) == nil {
		pointer += m.Base - m.image.ImageBase() // the file is not relocated
	}
	return pointer
}

// stringAt returns a string of bytes, with "..." for an end that is too far or not to be had.
func (j *job) stringAt(address uint64) string {
	data := j.bytesAt(address)
	text, _, ended := bytes.Cut(data[:min(len(data), maxString)], []byte{0})
	if !ended && len(text) > 0 {
		return string(text) + "..."
	}
	return string(text)
}

// wideStringAt is the like for UTF-16.
func (j *job) wideStringAt(address uint64) string {
	var units []uint16
	for data := j.bytesAt(address); len(data) >= 2 && len(units) < maxString; data = data[2:] {
		unit := binary.LittleEndian.Uint16(data)
		if unit == 0 {
			return string(utf16.Decode(units))
		}
		units = append(units, unit)
	}
	if len(units) == 0 {
		return ""
	}
	return string(utf16.Decode(units)) + "..."
}
