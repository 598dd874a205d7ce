package minidump

import (
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// maxAnnotations limits the entries that are read, since any number of modules may share one list.
const maxAnnotations = 10_000

// An annotationReader reads Crashpad's stream, whose layout is in its minidump_extensions.h.
type annotationReader struct {
	*parser
	module string // whose annotations are being read; empty for the process
	seen   int
}

func (p *parser) readCrashpadInfo(c *cursor.Cursor) {
	const annotationsField, linkSize = 36, 12 // after a version and two ids
	r := annotationReader{parser: p}
	c.MoveTo(annotationsField)
	r.readDictionary(c)
	for link := range slices.Chunk(r.entries(c, linkSize), linkSize) {
		r.readModule(link)
	}
}

func (r *annotationReader) readModule(link []byte) {
	c := cursor.New(link)
	index := c.U32()
	r.module = fmt.Sprint("module ", index)
	if uint64(index) < uint64(len(r.Modules)) {
		const maxName = 255 // it is repeated in keys
		r.module = fmt.Sprintf("%.*s", maxName, r.Modules[index].Name())
	}
	info := cursor.New(r.location(&c, "a module's annotations"))
	info.Skip(4) // the version
	r.readList(&info)
	r.readDictionary(&info)
	if info.Len() > 0 { // early versions of Crashpad have no objects
		r.readObjects(&info)
	}
	if info.Err() != nil {
		r.warnf("%s: %w", r.module, info.Err())
	}
}

// readList reads strings that have no keys.
func (r *annotationReader) readList(location *cursor.Cursor) {
	const entrySize = 4
	entries := r.entries(location, entrySize)
	for i := range len(entries) / entrySize {
		if value, ok := r.byteArray(le.Uint32(entries[i*entrySize:])); ok {
			r.add(fmt.Sprintf("%s[%d]", r.module, i), string(value))
		}
	}
}

func (r *annotationReader) readDictionary(location *cursor.Cursor) {
	const entrySize = 8
	for entry := range slices.Chunk(r.entries(location, entrySize), entrySize) {
		key, hasKey := r.byteArray(le.Uint32(entry))
		value, hasValue := r.byteArray(le.Uint32(entry[4:]))
		if hasKey && hasValue {
			r.add(string(key), string(value))
		}
	}
}

func (r *annotationReader) readObjects(location *cursor.Cursor) {
	const entrySize, typeString = 12, 1
	for entry := range slices.Chunk(r.entries(location, entrySize), entrySize) {
		key, hasKey := r.byteArray(le.Uint32(entry))
		value, hasValue := r.byteArray(le.Uint32(entry[8:]))
		kind := le.Uint16(entry[4:])
		switch {
		case !hasKey || !hasValue:
		case kind == typeString:
			r.add(string(key), string(value))
		default: // only the program knows what its own types mean
			r.add(string(key), fmt.Sprintf("(%d bytes of type %#x)", len(value), kind))
		}
	}
}

// entries reads the location of a counted list, which may be absent, and returns its entries.
func (r *annotationReader) entries(location *cursor.Cursor, entrySize int) []byte {
	data := r.location(location, "a list")
	if len(data) == 0 || r.seen > maxAnnotations {
		return nil
	}
	c := cursor.New(data)
	entries := r.list(&c, uint64(c.U32()), uint64(entrySize))
	if c.Err() != nil {
		r.warnf("a list: %w", c.Err())
	}
	room := maxAnnotations - r.seen
	r.seen += len(entries) / entrySize
	if r.seen > maxAnnotations {
		r.warnf("only the first %d entries are read", maxAnnotations)
		return entries[:room*entrySize]
	}
	return entries
}

// byteArray returns the counted bytes at an offset in the file, which is how a string is stored too.
func (r *annotationReader) byteArray(offset uint32) ([]byte, bool) {
	c := cursor.At(r.data, uint64(offset))
	data := c.Bytes(uint64(c.U32()))
	if len(data) > r.textBudget {
		c.Failf("%d more bytes of text are over the limit", len(data))
	}
	if c.Err() != nil {
		r.warnf("a key or value: %w", c.Err())
		return nil, false
	}
	r.textBudget -= len(data)
	return data, true
}

// add keeps the first value of a key under the key itself, and a module's other value under "module/key".
func (r *annotationReader) add(key, value string) {
	if r.Annotations == nil {
		r.Annotations = map[string]string{}
	}
	for _, name := range []string{key, r.module + "/" + key} {
		if earlier, taken := r.Annotations[name]; !taken || earlier == value {
			r.Annotations[name] = value
			return
		}
	}
	r.warnf("a further value of %.80q is left out", key)
}
