package handler

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// maxItems bounds all that is read or made for one function, since its tables may share their parts.
const maxItems = 1 << 20

// maxTried bounds all that is read to tell a file's handlers by their shape, since any number may share their data.
const maxTried = 16 * maxItems

var errGaveUp = fmt.Errorf(
	"the handler's kind was not sought: the file is over the limit of %d items for that", maxTried)

// ErrUnknown reports that a handler is not one whose data can be decoded.
var ErrUnknown = errors.New("the handler is unknown")

// A Decoder reads the handlers of one file. It is safe for concurrent use.
type Decoder struct {
	file  *pecoff.File
	table *table.Table
	name  func(rva uint32) string
	uses  func() map[uint32][]use

	identities sync.Map     // of identification, by RVA
	tried      atomic.Int64 // items read to tell handlers by their shape
}

// A use is one function's use of a handler.
type use struct {
	function xdata.Function
	data     uint32
}

// NewDecoder returns a decoder for a file. Name returns the linker's name of
// the function at exactly an RVA, or "", as a PDB tells it. It may be nil; the
// file's own symbols, exports and imports are used in any case.
func NewDecoder(file *pecoff.File, name func(rva uint32) string) *Decoder {
	d := &Decoder{file: file, table: table.Sorted(file), name: name}
	d.uses = sync.OnceValue(d.findUses)
	return d
}

func (d *Decoder) findUses() map[uint32][]use {
	uses := map[uint32][]use{}
	var r table.Record
	for _, entry := range d.table.Entries() {
		header := d.file.Bytes(entry.UnwindInfo)
		if len(header) == 0 || xdata.Flags(header[0]>>3)&(xdata.FlagExceptionHandler|xdata.FlagUnwindHandler) == 0 {
			continue
		}
		if r.Read(d.file, entry) == nil && r.Info.HasHandler() {
			uses[r.Info.Handler] = append(uses[r.Info.Handler], use{entry, r.HandlerData()})
		}
	}
	return uses
}

// Decode reads the data at an RVA, which follows the handler's address in the record of a function.
// If the kind is Unknown because a limit ended the search for it, the error says so, and is not ErrUnknown.
func (d *Decoder) Decode(function xdata.Function, handler, data uint32) (*Data, error) {
	identity := d.identify(handler)
	switch {
	case identity.gaveUp:
		return nil, errGaveUp
	case identity.Kind == Unknown:
		return nil, ErrUnknown
	}
	r := d.decode(formats[identity.Kind], use{function, data})
	if r.err != nil {
		return nil, fmt.Errorf("the data of %s at %#x: %w", identity.Kind, data, r.err)
	}
	return &r.Data, nil
}

// A reader decodes one function's data, and keeps the first error of all its tables.
type reader struct {
	*Decoder
	use
	Data
	items int
	err   error
}

func (d *Decoder) decode(f format, u use) *reader {
	r := &reader{Decoder: d, use: u}
	r.in("the start", u.data, func(c *cursor.Cursor) {
		if f.read != nil {
			f.read(r, c)
		}
		if f.cookie {
			r.readCookie(c)
		}
	})
	return r
}

// try decodes data as a kind that it may not be, or returns nil.
func (d *Decoder) try(kind Kind, u use) *Data {
	if d.tried.Load() > maxTried {
		return nil
	}
	r := d.decode(formats[kind], u)
	d.tried.Add(int64(r.items))
	if r.err != nil {
		return nil
	}
	return &r.Data
}

// in reads the table at an RVA.
func (r *reader) in(what string, rva uint32, read func(*cursor.Cursor)) {
	if r.err != nil {
		return
	}
	c := cursor.New(r.file.Bytes(rva))
	if rva == 0 || c.Len() == 0 {
		r.err = fmt.Errorf("%s, at %#x, is outside the file's data", what, rva)
		return
	}
	read(&c)
	if c.Err() != nil && r.err == nil {
		r.err = fmt.Errorf("%s, at %#x: %w", what, rva, c.Err())
	}
}

// each calls read count times, or until there is an error.
func (r *reader) each(c *cursor.Cursor, count uint32, read func()) {
	for range count {
		if !r.spend(c, 1) {
			return
		}
		read()
	}
}

func (r *reader) spend(c *cursor.Cursor, items int) bool {
	r.items += items
	if r.items > maxItems {
		c.Failf("it has more than %d items", maxItems)
	}
	return c.Err() == nil && r.err == nil
}

// code checks that an RVA is of code. In an object it may also be an undefined symbol.
func (r *reader) code(c *cursor.Cursor, rva uint32) uint32 {
	if !r.file.Executable(rva) && (!r.file.Object || r.file.SectionAt(rva) != nil) {
		c.Failf("%#x is not the address of code", rva)
	}
	return rva
}

func (r *reader) readScopeTable(c *cursor.Cursor) {
	const always = 1
	r.each(c, c.U32(), func() {
		guarded, handler, target := Range{r.code(c, c.U32()), c.U32()}, c.U32(), c.U32()
		action := Action{Kind: Except}
		switch {
		case guarded.Begin > guarded.End:
			c.Failf("a scope ends at %#x, before it begins", guarded.End)
		case target == 0:
			action = Action{Kind: Finally, Address: r.code(c, handler)}
		case handler == always:
			action.Address = r.code(c, target)
		default:
			action.Address, action.Filter = r.code(c, target), r.code(c, handler)
		}
		r.Scopes = append(r.Scopes, Scope{[]Range{guarded}, []Action{action}})
	})
}

func (r *reader) readCookie(c *cursor.Cursor) {
	const aligned, flags = 4, 7
	word := int32(c.U32())
	r.Cookie = &Cookie{Offset: word &^ flags}
	if word&aligned != 0 {
		r.Cookie.BaseOffset, r.Cookie.Alignment = int32(c.U32()), int32(c.U32())
		if a := r.Cookie.Alignment; a <= 0 || a&(a-1) != 0 {
			c.Failf("the alignment %d is not a power of two", a)
		}
	}
}
