package pdb

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// tables are the copies of .pdata and .xdata that "link /DEBUGTYPE:CV,PDATA" puts in a PDB: an image without code.
type tables struct {
	functions []xdata.Function
	records   []byte
	recordsAt uint32
	rules     *resolve.Image // nil if there are no copies
	err       error          // why they cannot be used
}

func (t *tables) Functions() []xdata.Function { return t.functions }
func (*tables) Executable(uint32) bool        { return true }
func (*tables) IsARM64(uint32) bool           { return false }
func (*tables) ImageBase() uint64             { return 0 }

func (t *tables) Bytes(rva uint32) []byte {
	if rva < t.recordsAt || uint64(rva-t.recordsAt) >= uint64(len(t.records)) {
		return nil
	}
	return t.records[rva-t.recordsAt:]
}

func (f *File) readTables() *tables {
	const xdataSlot, pdataSlot = 7, 8
	t := new(tables)
	if f.layout.toOriginal.len() > 0 { // the image has been rearranged since
		return t
	}
	entries, _, entriesErr := f.readCopy(pdataSlot)
	t.records, t.recordsAt, t.err = f.readCopy(xdataSlot)
	t.err = cmp.Or(entriesErr, t.err)
	for c := cursor.New(entries); c.Len() >= xdata.FunctionSize; {
		t.functions = append(t.functions, xdata.Function{Begin: c.U32(), End: c.U32(), UnwindInfo: c.U32()})
	}
	if len(t.functions) > 0 && len(t.records) > 0 {
		t.rules = resolve.New(t)
	}
	return t
}

// readCopy returns the part of the image that a debug stream holds, and its RVA.
func (f *File) readCopy(slot int) (data []byte, rva uint32, err error) {
	if len(f.dbi.debugStreams) < 2*slot+2 {
		return nil, 0, nil
	}
	s := f.msf.stream(uint32(le.Uint16(f.dbi.debugStreams[2*slot:])))
	if s.size == 0 {
		return nil, 0, nil
	}
	// The header has a version, its own size, the data's size and the data's RVA.
	header, err := s.copy(0, 16)
	if err != nil {
		return nil, 0, err
	}
	data, err = s.copy(le.Uint32(header[4:]), le.Uint32(header[8:]))
	return data, le.Uint32(header[12:]), err
}

// estimates returns the table's rule, and those of an epilog, which only code can show. It is nil without an entry.
func (t *tables) estimates(rva uint32, isReturn bool, code []byte) []rule.Rule {
	if t.rules == nil {
		return nil
	}
	entry, listed := t.rules.Sorted.Lookup(rva)
	result, err := t.rules.Strict(rva)
	if !listed || err != nil {
		return nil
	}
	rules := []rule.Rule{result.Rule}
	if isReturn || rva == entry.Begin || showsBody(code, 0, int64(entry.End-rva)) {
		return rules
	}
	// An epilog pops no more registers than were saved.
	general := slices.DeleteFunc(slices.Clone(result.Saves), func(s rule.Save) bool { return s.Reg >= xdata.XMM0 })
	return distinct(rules, new(frame).whilePushing(wordSize*int64(len(general))))
}
