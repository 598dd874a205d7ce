package text

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
)

// UTF8 returns text without its byte-order mark, converted if it is UTF-16.
// The formats read here start in ASCII, which tells UTF-16 even without a mark.
func UTF8(text []byte) []byte {
	var order unicode.Endianness
	switch {
	case len(text) < 2:
		return text
	case text[0] == 0xff && text[1] == 0xfe, text[0] != 0 && text[1] == 0:
		order = unicode.LittleEndian
	case text[0] == 0xfe && text[1] == 0xff, text[0] == 0 && text[1] != 0:
		order = unicode.BigEndian
	default:
		return bytes.TrimPrefix(text, []byte("\ufeff"))
	}
	// The decoder replaces what is invalid, and has no other way to fail.
	converted, _ := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(text)
	return converted
}
