package pdb

import (
	"slices"
	"strings"
)

// This file reads the records of structs, classes, unions and enums, and finds the definition of a declared one.

const leafUnion2 = 0x160a

// Properties of a tag.
const (
	tagDeclared   = 1 << 7
	tagScoped     = 1 << 8
	tagUniqueName = 1 << 9
)

// A tag is the record of a struct, class, union or enum. Its kind is zero for any other record.
type tag struct {
	kind         uint16
	properties   uint32
	fields       uint32 // the index of its field list
	underlying   uint32 // of an enum
	size         uint64
	name, unique string
}

func readTag(r record) tag {
	t := tag{kind: r.kind}
	switch r.kind {
	case leafClass, leafStructure, leafInterface:
		_, t.properties, t.fields, _, t.size = r.U16(), uint32(r.U16()), r.U32(), r.U64(), r.number()
	case leafClass2, leafStruct2:
		t.properties, t.fields, _, _, t.size = r.U32(), r.U32(), r.U64(), r.number(), r.number()
	case leafUnion:
		_, t.properties, t.fields, t.size = r.U16(), uint32(r.U16()), r.U32(), r.number()
	case leafUnion2:
		t.properties, t.fields, _, t.size = r.U32(), r.U32(), r.number(), r.number()
	case leafEnum:
		_, t.properties, t.underlying, t.fields = r.U16(), uint32(r.U16()), r.U32(), r.U32()
	default:
		return tag{}
	}
	t.name = string(r.CString())
	if t.properties&tagUniqueName != 0 {
		t.unique = string(r.CString())
	}
	return t
}

// number reads a number that is its own two bytes, unless those announce a longer one.
func (r *record) number() uint64 {
	switch first := r.U16(); first {
	case 0x8000:
		return uint64(int8(r.U8()))
	case 0x8001:
		return uint64(int16(r.U16()))
	case 0x8002:
		return uint64(r.U16())
	case 0x8003:
		return uint64(int32(r.U32()))
	case 0x8004:
		return uint64(r.U32())
	case 0x8009, 0x800a:
		return r.U64()
	default:
		if first > 0x8000 {
			r.Failf("a number of kind %#x is not an integer", first)
		}
		return uint64(first)
	}
}

func (t *tag) isDefinition() bool { return t.kind != 0 && t.properties&tagDeclared == 0 }

// definition returns the definition of a tag. It fails if there is none, or if
// there are several that differ, as when two C files each have their own struct of one name.
func (f *File) definition(declared tag) (found tag, ok bool) {
	if declared.isDefinition() {
		return declared, true
	}
	for _, index := range f.candidates(declared) {
		t := readTag(f.types.find(index))
		sameKind := (t.kind == leafEnum) == (declared.kind == leafEnum)
		switch {
		case !t.isDefinition() || !sameKind || t.name != declared.name || t.unique != declared.unique:
		case !ok:
			found, ok = t, true
		case t.size != found.size || !slices.EqualFunc(f.fields(t.fields), f.fields(found.fields), sameField):
			return tag{}, false
		}
	}
	return found, ok
}

func sameField(a, b field) bool {
	// The indexes of equal types may differ, but not those of built-in ones.
	sameType := a.typ == b.typ || min(a.typ, b.typ) >= firstTypeIndex
	return a.name == b.name && a.number == b.number && sameType
}

// maxCandidates limits the records that are tried for one name.
const maxCandidates = 256

// candidates returns the indexes of the records that may define a tag.
func (f *File) candidates(t tag) (indexes []uint32) {
	hashes, buckets := f.typeHashes()
	// The linker files a tag that has no name of its own under a hash of its whole record.
	isUnnamed := strings.HasSuffix(t.name, "<unnamed-tag>") || strings.HasSuffix(t.name, "__unnamed")
	if isUnnamed || len(hashes) == 0 || buckets == 0 {
		return f.scannedTags()[hashName(t.name+t.unique)]
	}
	key := t.name
	if t.properties&tagScoped != 0 {
		key = t.unique
	}
	bucket := hashName(key) % buckets
	for i := 0; i+4 <= len(hashes) && len(indexes) < maxCandidates; i += 4 {
		if le.Uint32(hashes[i:]) == bucket {
			indexes = append(indexes, f.types.first+uint32(i/4))
		}
	}
	return indexes
}

// typeHashes returns the bucket of each type record, in 4 bytes, and the number of buckets.
func (f *File) typeHashes() (hashes []byte, buckets uint32) {
	const headerSize, streamField, bucketsField, hashesField = 56, 20, 28, 32
	d := &f.data
	if !d.hashesRead {
		d.hashesRead = true
		if header, err := f.types.records.copy(0, headerSize); err == nil {
			stream := f.msf.stream(uint32(le.Uint16(header[streamField:])))
			// If they cannot be read, a scan serves.
			d.hashes, _ = stream.copy(le.Uint32(header[hashesField:]), le.Uint32(header[hashesField+4:]))
			d.buckets = le.Uint32(header[bucketsField:])
		}
	}
	return d.hashes, d.buckets
}

// scannedTags returns the indexes of all definitions, by the hash of both their names.
func (f *File) scannedTags() map[uint32][]uint32 {
	if f.data.scanned != nil {
		return f.data.scanned
	}
	f.data.scanned = map[uint32][]uint32{}
	for index, offset := f.types.first, f.types.recordsAt; index < f.types.end; index++ {
		r, err := f.types.records.record(offset)
		if err != nil {
			break
		}
		offset = r.next
		t := readTag(r)
		if key := hashName(t.name + t.unique); t.isDefinition() && len(f.data.scanned[key]) < maxCandidates {
			f.data.scanned[key] = append(f.data.scanned[key], index)
		}
	}
	return f.data.scanned
}

// hashName is the hash by which a PDB files names.
func hashName(name string) (hash uint32) {
	rest := []byte(name)
	for ; len(rest) >= 4; rest = rest[4:] {
		hash ^= le.Uint32(rest)
	}
	if len(rest) >= 2 {
		hash, rest = hash^uint32(le.Uint16(rest)), rest[2:]
	}
	if len(rest) == 1 {
		hash ^= uint32(rest[0])
	}
	hash |= 0x20202020
	hash ^= hash >> 11
	return hash ^ hash>>16
}
