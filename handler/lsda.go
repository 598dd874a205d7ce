package handler

import (
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
)

// Parts of a pointer encoding.
const (
	encodingOmitted  = 0xff
	encodingFormat   = 0x0f
	encodingBase     = 0x70
	encodingRelative = 0x10
	encodingIndirect = 0x80
)

// encodedSizes has the fixed-size formats. The top bit of a format makes it signed.
var encodedSizes = [8]uint64{0: 8, 2: 2, 3: 4, 4: 8}

// An lsda is GCC's table. Offsets count from its start.
type lsda struct {
	*reader
	bytes        []byte
	typeEncoding uint8
	typesEnd     uint64
	actionsAt    uint64
}

func leb128(c *cursor.Cursor, signed bool) uint64 {
	var n uint64
	for shift := 0; shift < 64; shift += 7 {
		b := c.U8()
		n |= uint64(b&0x7f) << shift
		if b < 0x80 {
			if signed && b&0x40 != 0 {
				n |= ^uint64(0) << (shift + 7)
			}
			return n
		}
	}
	c.Failf("a number has no end")
	return 0
}

func encoded(c *cursor.Cursor, encoding uint8) uint64 {
	signed, size := encoding&8 != 0, encodedSizes[encoding&7]
	if encoding&7 == 1 {
		return leb128(c, signed)
	}
	if size == 0 {
		c.Failf("unknown pointer encoding %#x", encoding)
		return 0
	}
	var n uint64
	for i, b := range c.Bytes(size) {
		n |= uint64(b) << (8 * i)
	}
	if unused := 64 - 8*size; signed {
		return uint64(int64(n) << unused >> unused)
	}
	return n
}

// pointer reads an encoded address as an RVA. Null stays 0.
func (l *lsda) pointer(c *cursor.Cursor, encoding uint8) uint32 {
	field := l.data + uint32(c.Offset())
	n := encoded(c, encoding)
	switch {
	case n == 0:
		return 0
	case encoding&encodingBase == encodingRelative:
		n += uint64(field)
	case encoding&encodingBase == 0:
		n -= l.file.ImageBase()
	default:
		c.Failf("unknown pointer encoding %#x", encoding)
	}
	if encoding&encodingIndirect != 0 {
		return l.dereference(uint32(n))
	}
	return uint32(n)
}

// dereference follows a pointer. One that the loader fills in stands for itself.
func (l *lsda) dereference(rva uint32) uint32 {
	c := cursor.New(l.file.Bytes(rva))
	if target := c.U64() - l.file.ImageBase(); c.Err() == nil && target < uint64(l.file.Size()) {
		return uint32(target)
	}
	return rva
}

func (r *reader) readLSDA(c *cursor.Cursor) {
	l := lsda{reader: r, bytes: r.file.Bytes(r.data)}
	padBase := r.function.Begin
	if encoding := c.U8(); encoding != encodingOmitted {
		padBase = l.pointer(c, encoding)
	}
	l.typeEncoding = c.U8()
	if l.typeEncoding != encodingOmitted {
		l.typesEnd = leb128(c, false) + uint64(c.Offset())
	}
	siteEncoding, length := c.U8()&encodingFormat, leb128(c, false)
	l.actionsAt = uint64(c.Offset()) + length
	if length > uint64(c.Len()) {
		c.Failf("its call sites need %d bytes", length)
	}
	r.Noexcept = length == 0
	for uint64(c.Offset()) < l.actionsAt && r.spend(c, 1) {
		start, size, pad := encoded(c, siteEncoding), encoded(c, siteEncoding), encoded(c, siteEncoding)
		action := leb128(c, false)
		begin := r.code(c, r.function.Begin+uint32(start))
		if uint64(c.Offset()) > l.actionsAt || size > uint64(r.file.Size()) {
			c.Failf("a call site does not fit its table")
		} else if pad != 0 {
			actions := l.actions(c, action, r.code(c, padBase+uint32(pad)))
			r.Scopes = append(r.Scopes, Scope{[]Range{{begin, begin + uint32(size)}}, actions})
		}
	}
}

// actions follows a list of actions. It reports errors to the cursor of the call sites.
func (l *lsda) actions(sites *cursor.Cursor, first uint64, pad uint32) []Action {
	const maxActions = 1024 // a list may be a circle
	if first == 0 {
		return []Action{{Kind: Cleanup, Address: pad}}
	}
	var actions []Action
	for c := cursor.At(l.bytes, l.actionsAt+first-1); l.spend(sites, 1); {
		action := Action{Kind: Cleanup, Address: pad}
		if filter := int64(leb128(&c, true)); filter > 0 {
			action.Kind, action.Type = Catch, l.typeAt(sites, uint64(filter))
		} else if filter < 0 {
			action.Kind, action.Type = Specification, l.allowedTypes(sites, uint64(-filter-1))
		}
		actions = append(actions, action)
		from := uint64(c.Offset())
		next := leb128(&c, true)
		if len(actions) > maxActions {
			c.Failf("the list has no end")
		}
		if c.Err() != nil {
			sites.Failf("its actions: %w", c.Err())
		}
		if next == 0 {
			break
		}
		c.MoveTo(from + next)
	}
	return actions
}

func (l *lsda) allowedTypes(sites *cursor.Cursor, offset uint64) string {
	var types []string
	c := cursor.At(l.bytes, l.typesEnd+offset)
	for index := leb128(&c, false); index != 0 && l.spend(sites, 1); index = leb128(&c, false) {
		types = append(types, l.typeAt(sites, index))
	}
	return strings.Join(types, ", ")
}

func (l *lsda) typeAt(sites *cursor.Cursor, index uint64) string {
	const nameField = 8
	c := cursor.At(l.bytes, l.typesEnd-index*encodedSizes[l.typeEncoding&7])
	info := l.pointer(&c, l.typeEncoding)
	if c.Err() != nil {
		sites.Failf("its type %d: %w", index, c.Err())
	}
	if info == 0 {
		return "..."
	}
	name, ok := strings.CutPrefix(l.nameOf(info), "_ZTI")
	if at := l.dereference(info + nameField); !ok && at != info+nameField {
		name, ok = cString(l.file.Bytes(at))
	}
	name = demangle.Type(name)
	if !ok || !l.spend(sites, len(name)/16) {
		return fmt.Sprintf("<type at %#x>", info)
	}
	return name
}
