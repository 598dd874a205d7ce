package text

import (
	"bufio"
	"strconv"
	"unicode/utf8"
)

// A JSON writes one document. Each value takes a key, which is "" within an
// array and at the top. Keys need no escaping. Errors are left in the bufio.Writer.
//
// Reports have millions of fields, for which encoding/json's reflection and
// whole-document buffers would cost most of a run.
type JSON struct {
	out    *bufio.Writer
	pretty bool
	depth  int
	first  bool // nothing has been written in the current object or array
}

// NewJSON returns a JSON that writes to out. A pretty one indents.
func NewJSON(out *bufio.Writer, pretty bool) *JSON {
	return &JSON{out: out, pretty: pretty, first: true}
}

// start returns a buffer that holds all that comes before a value.
func (w *JSON) start(key string) []byte {
	b := w.out.AvailableBuffer()
	if !w.first {
		b = append(b, ',')
	}
	w.first = false
	if w.depth > 0 {
		b = w.newline(b)
	}
	if key == "" {
		return b
	}
	b = append(append(append(b, '"'), key...), '"', ':')
	if w.pretty {
		b = append(b, ' ')
	}
	return b
}

func (w *JSON) newline(b []byte) []byte {
	if w.pretty {
		b = append(b, '\n')
		for range w.depth {
			b = append(b, ' ', ' ')
		}
	}
	return b
}

// Object writes an object whose fields are written by fields. At the top it ends the line.
func (w *JSON) Object(key string, fields func()) { w.nest(key, '{', fields, '}') }

// Array writes an array whose elements are written by elements.
func (w *JSON) Array(key string, elements func()) { w.nest(key, '[', elements, ']') }

func (w *JSON) nest(key string, open byte, content func(), end byte) {
	w.out.Write(append(w.start(key), open))
	w.depth, w.first = w.depth+1, true
	content()
	w.depth--
	b := w.out.AvailableBuffer()
	if !w.first {
		b = w.newline(b)
	}
	b = append(b, end)
	w.first = w.depth == 0
	if w.depth == 0 {
		b = append(b, '\n')
	}
	w.out.Write(b)
}

// Objects writes an array with an object for each item.
func Objects[T any](w *JSON, key string, items []T, fields func(*T)) {
	w.Array(key, func() {
		for i := range items {
			w.Object("", func() { fields(&items[i]) })
		}
	})
}

// Null writes null.
func (w *JSON) Null(key string) { w.out.Write(append(w.start(key), "null"...)) }

// Bool writes true or false.
func (w *JSON) Bool(key string, v bool) { w.out.Write(strconv.AppendBool(w.start(key), v)) }

// Int writes a number.
func (w *JSON) Int(key string, n int64) { w.out.Write(strconv.AppendInt(w.start(key), n, 10)) }

// Hex writes a string such as "0x1f".
func (w *JSON) Hex(key string, n uint64) {
	w.out.Write(append(strconv.AppendUint(append(w.start(key), `"0x`...), n, 16), '"'))
}

// Words writes a string of sixteen hexadecimal digits for each word, after "0x".
func (w *JSON) Words(key string, words ...uint64) {
	b := append(w.start(key), `"0x`...)
	for _, word := range words {
		for shift := 60; shift >= 0; shift -= 4 {
			b = append(b, hexDigits[word>>shift&15])
		}
	}
	w.out.Write(append(b, '"'))
}

const hexDigits = "0123456789abcdef"

// StringOrNull writes null for an empty string.
func (w *JSON) StringOrNull(key, s string) {
	if s == "" {
		w.Null(key)
	} else {
		w.String(key, s)
	}
}

// OptionalString writes nothing for an empty string.
func (w *JSON) OptionalString(key, s string) {
	if s != "" {
		w.String(key, s)
	}
}

// String writes a string. Invalid UTF-8 becomes U+FFFD, and whatever could act on a terminal is escaped.
func (w *JSON) String(key, s string) { w.out.Write(appendQuoted(w.start(key), s)) }

// Member writes a string in an object, under a key that may be any text.
func (w *JSON) Member(key, s string) {
	b := append(appendQuoted(w.start(""), key), ':')
	if w.pretty {
		b = append(b, ' ')
	}
	w.out.Write(appendQuoted(b, s))
}

func appendQuoted(b []byte, s string) []byte {
	b = append(b, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case ' ' <= r && r < 0x7f:
			b = append(b, byte(r))
		case NeedsEscape(r):
			b = append(b, '\\', 'u', hexDigits[r>>12&15], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
		default:
			b = utf8.AppendRune(b, r)
		}
	}
	return append(b, '"')
}
