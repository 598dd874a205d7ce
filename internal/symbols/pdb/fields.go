package pdb

import "github.com/unwind64/unwind64/internal/symbols/variable"

// Kinds of the entries of a field list.
const (
	leafFieldList    = 0x1203
	leafBitField     = 0x1205
	leafBase         = 0x1400
	leafVirtualBase  = 0x1401
	leafIndirectBase = 0x1402
	leafContinuation = 0x1404
	leafVirtualTable = 0x1409
	leafEnumerator   = 0x1502
	leafMember       = 0x150d
	leafStaticMember = 0x150e
	leafMethods      = 0x150f
	leafNestedType   = 0x1510
	leafOneMethod    = 0x1511
	leafNestedType2  = 0x1512
)

// A field is a member, a base class or an enumerator. One of kind 0 stands for those that could not be read.
type field struct {
	kind   uint16
	name   string
	typ    uint32
	number uint64 // an offset, or an enumerator's value
}

// fields reads a field list and those that continue it.
func (f *File) fields(index uint32) (fields []field) {
	const maxLists = 16
	unreadable := field{name: "(other members)"}
	for lists := 0; index != 0; lists++ {
		r := f.types.find(index)
		if r.kind != leafFieldList || lists == maxLists {
			return append(fields, unreadable)
		}
		for index = 0; r.Len() > 0; {
			entry := readField(&r)
			if r.Err() != nil {
				return append(fields, unreadable)
			}
			switch entry.kind {
			case leafContinuation:
				index = entry.typ
			case leafMember, leafBase, leafEnumerator:
				fields = append(fields, entry)
			}
			r.Skip(uint64(min(-r.Offset()&3, r.Len())))
		}
	}
	return fields
}

func readField(r *record) field {
	const introducesVirtual, introducesPure = 4, 6
	entry := field{kind: r.U16()}
	attributes := r.U16()
	switch entry.kind {
	case leafMember:
		entry.typ, entry.number, entry.name = r.U32(), r.number(), string(r.CString())
	case leafBase:
		entry.typ, entry.number = r.U32(), r.number()
	case leafEnumerator:
		entry.number, entry.name = r.number(), string(r.CString())
	case leafContinuation, leafVirtualTable:
		entry.typ = r.U32()
	case leafVirtualBase, leafIndirectBase:
		_, _, _ = r.U64(), r.number(), r.number()
	case leafStaticMember, leafMethods, leafNestedType, leafNestedType2:
		_, _ = r.U32(), r.CString()
	case leafOneMethod:
		r.Skip(4)
		if method := attributes >> 2 & 7; method == introducesVirtual || method == introducesPure {
			r.Skip(4)
		}
		r.CString()
	default:
		r.Failf("a field of kind %#x is unknown", entry.kind)
	}
	return entry
}

func (f *File) members(list uint32) (members []variable.Member) {
	const most = 1024
	fields := f.fields(list)
	for _, entry := range fields[:min(len(fields), most)] {
		m := variable.Member{Name: entry.name, Offset: entry.number, Base: entry.kind == leafBase}
		if r := f.types.find(entry.typ); r.kind == leafBitField {
			entry.typ, m.BitSize, m.BitOffset = r.U32(), uint32(r.U8()), uint32(r.U8())
		}
		m.Type = f.dataType(entry.typ, 0)
		if m.Base && m.Type != nil {
			m.Name = m.Type.Name
		}
		members = append(members, m)
	}
	return members
}

func (f *File) enumerators(list uint32) (enumerators []variable.Enumerator) {
	for _, entry := range f.fields(list) {
		if entry.kind == leafEnumerator {
			enumerators = append(enumerators, variable.Enumerator{Name: entry.name, Value: entry.number})
		}
	}
	return enumerators
}
