package pdb

import (
	"sort"
)

// Kinds of type and id records.
const (
	leafClass     = 0x1504
	leafStructure = 0x1505
	leafUnion     = 0x1506
	leafEnum      = 0x1507
	leafInterface = 0x1519
	leafFuncID    = 0x1601
	leafMethodID  = 0x1602
	leafStringID  = 0x1605
	leafClass2    = 0x1608
	leafStruct2   = 0x1609
)

// A typeTable finds a record of the type or id stream by its index.
type typeTable struct {
	records    *stream
	opened     bool
	recordsAt  uint32
	first, end uint32
	// marks are pairs of an index and its offset, in order. The linker stores one every 8 KiB.
	marks []mark
}

type mark struct{ index, offset uint32 }

func (t *typeTable) open() {
	const headerSize, hashStreamField, marksField = 56, 20, 40
	t.opened = true
	header, err := t.records.copy(0, headerSize)
	if err != nil {
		return
	}
	t.recordsAt, t.first, t.end = le.Uint32(header[4:]), le.Uint32(header[8:]), le.Uint32(header[12:])
	hashes := t.records.msf.stream(uint32(le.Uint16(header[hashStreamField:])))
	stored, _ := hashes.copy(le.Uint32(header[marksField:]), le.Uint32(header[marksField+4:]))
	for ; len(stored) >= 8; stored = stored[8:] {
		t.marks = append(t.marks, mark{le.Uint32(stored), le.Uint32(stored[4:])})
	}
	if len(t.marks) == 0 {
		t.makeMarks()
	}
}

func (t *typeTable) makeMarks() {
	const spacing = 256
	for index, offset := t.first, t.recordsAt; index < t.end; index++ {
		r, err := t.records.record(offset)
		if err != nil {
			return
		}
		if (index-t.first)%spacing == 0 {
			t.marks = append(t.marks, mark{index, offset - t.recordsAt})
		}
		offset = r.next
	}
}

// find returns the record of an index. Its kind is zero if there is none.
func (t *typeTable) find(index uint32) record {
	const maxDistance = 1 << 13
	if !t.opened {
		t.open()
	}
	i := sort.Search(len(t.marks), func(i int) bool { return t.marks[i].index > index }) - 1
	if i < 0 || index >= t.end || index-t.marks[i].index > maxDistance {
		return record{}
	}
	r := record{next: t.recordsAt + t.marks[i].offset}
	for range index - t.marks[i].index + 1 {
		var err error
		r, err = t.records.record(r.next)
		if err != nil {
			return record{}
		}
	}
	return r
}

// inlinee returns the qualified name and the type of a function id.
func (f *File) inlinee(id uint32) (name string, typ uint32) {
	r := f.ids.find(id)
	parent, typ, name := r.U32(), r.U32(), string(r.CString())
	var scope string
	switch r.kind {
	case leafFuncID:
		if s := f.ids.find(parent); s.kind == leafStringID {
			s.Skip(4)
			scope = string(s.CString())
		}
	case leafMethodID:
		scope = readTag(f.types.find(parent)).name
	default:
		return "<unnamed inlined function>", 0
	}
	switch {
	case name == "":
		// Clang makes a nameless function of each __finally block, and inlines it where no exception is under way.
		return "__finally", 0
	case scope == "":
		return name, typ
	}
	return scope + "::" + name, typ
}
