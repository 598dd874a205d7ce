package text

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// UTF8 returns text without its byte-order mark, converted if it is UTF-16.
// The formats read here start in ASCII, which tells UTF-16 even without a mark.
func UTF8(text []byte) []byte {
	decoder := utf16Decoder(text)
	if decoder == nil {
		return bytes.TrimPrefix(text, []byte(byteOrderMark))
	}
	// The decoder replaces what is invalid, and has no other way to fail.
	converted, _ := decoder.Bytes(text)
	return converted
}

// UTF8Reader is UTF8 for a stream.
func UTF8Reader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(len(byteOrderMark)) // the next read fails likewise
	if decoder := utf16Decoder(start); decoder != nil {
		return decoder.Reader(buffered)
	}
	if string(start) == byteOrderMark {
		_, _ = buffered.Discard(len(start))
	}
	return buffered
}

const byteOrderMark = "\ufeff"

// utf16Decoder returns nil unless text starts as UTF-16 does.
func utf16Decoder(text []byte) *encoding.Decoder {
	switch {
	case len(text) < 2:
		return nil
	case text[0] == 0xff && text[1] == 0xfe, text[0] != 0 && text[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
	case text[0] == 0xfe && text[1] == 0xff, text[0] == 0 && text[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder()
	}
	return nil
}
