package pdb

import (
	"fmt"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/symbols/variable"
)

// This file restates the types of variables in the common model.

const (
	leafModifier  = 0x1001
	leafPointer   = 0x1002
	leafProcedure = 0x1008
	leafMethod    = 0x1009
	leafArguments = 0x1201
	leafArray     = 0x1503

	near32 = 0xa // a kind of pointer

	firstTypeIndex = 0x1000 // those below are built in
	maxTypeDepth   = 16     // of pointers, arrays and qualifiers
	maxDataTypes   = 1 << 16
)

// dataTypes is what has been read of the type stream for variables.
type dataTypes struct {
	known      map[uint32]*variable.Type
	hashesRead bool
	hashes     []byte
	buckets    uint32
	scanned    map[uint32][]uint32
}

// lazily returns a function that reads from the file once, when it is first called.
func lazily[T any](f *File, read func() T) func() T {
	return sync.OnceValue(func() T {
		f.mu.Lock()
		defer f.mu.Unlock()
		return read()
	})
}

// dataType returns the type of an index, or nil.
func (f *File) dataType(index uint32, depth int) *variable.Type {
	t, ok := f.data.known[index]
	if ok || depth > maxTypeDepth {
		return t
	}
	if index < firstTypeIndex {
		t = builtIn(index)
	} else {
		t = f.readDataType(f.types.find(index), depth+1)
	}
	if f.data.known == nil || len(f.data.known) >= maxDataTypes {
		f.data.known = map[uint32]*variable.Type{}
	}
	f.data.known[index] = t
	return t
}

func (f *File) readDataType(r record, depth int) *variable.Type {
	switch r.kind {
	case leafModifier:
		index, qualifiers := r.U32(), r.U16()
		return qualified(f.dataType(index, depth), qualifiers&1 != 0, qualifiers&2 != 0)
	case leafPointer:
		index, attributes := r.U32(), r.U32()
		return pointerTo(f.dataType(index, depth), attributes)
	case leafArray:
		index, _, size := r.U32(), r.U32(), r.number()
		return arrayOf(f.dataType(index, depth), size)
	case leafProcedure, leafMethod:
		return &variable.Type{Name: "function"}
	}
	declared := readTag(r)
	if declared.kind == 0 {
		return nil
	}
	t := &variable.Type{Name: declared.name, Tag: declared.name}
	defined, ok := f.definition(declared)
	if declared.kind == leafEnum {
		if base := f.dataType(declared.underlying, depth); base != nil {
			t.Kind, t.Size, t.IsSigned = variable.Enum, base.Size, base.Kind == variable.Signed || base.IsSigned
		}
		t.Enumerators = lazily(f, func() []variable.Enumerator { return f.enumerators(defined.fields) })
	} else if ok {
		t.Kind, t.Size = variable.Struct, defined.size
		t.Members = lazily(f, func() []variable.Member { return f.members(defined.fields) })
	}
	return t
}

func spelled(t *variable.Type) string {
	const longest = 4096
	if t == nil {
		return "?"
	}
	return t.Name[:min(len(t.Name), longest)]
}

func qualified(t *variable.Type, isConst, isVolatile bool) *variable.Type {
	if t == nil {
		return nil
	}
	own := *t
	add := func(word string) {
		if t.Kind == variable.Pointer {
			own.Name = spelled(&own) + " " + word
		} else {
			own.Name = word + " " + spelled(&own)
		}
	}
	if isVolatile {
		add("volatile")
	}
	if isConst {
		add("const")
	}
	return &own
}

// pointerTo takes the attributes of an LF_POINTER record.
func pointerTo(target *variable.Type, attributes uint32) *variable.Type {
	const plain, reference, rvalueReference = 0, 1, 4
	const isVolatile, isConst = 1 << 9, 1 << 10
	t := &variable.Type{Kind: variable.Reference, Size: 8, Elem: func() *variable.Type { return target }}
	if attributes&0x1f == near32 {
		t.Size = 4
	}
	var sign string
	switch attributes >> 5 & 7 {
	case plain:
		t.Kind, sign = variable.Pointer, "*"
	case reference:
		sign = "&"
	case rvalueReference:
		sign = "&&"
	default:
		t.Kind, t.Size, sign = variable.Opaque, uint64(attributes>>13&0x3f), "::*"
	}
	t.Name = spelled(target)
	if !strings.HasSuffix(t.Name, "*") {
		t.Name += " "
	}
	t.Name += sign
	return qualified(t, attributes&isConst != 0, attributes&isVolatile != 0)
}

func arrayOf(element *variable.Type, size uint64) *variable.Type {
	name, bounds := spelled(element), "[]"
	if element != nil && element.Size > 0 && size > 0 {
		bounds = fmt.Sprintf("[%d]", size/element.Size)
	}
	// The outer bound comes first: two of int[3] are int[2][3].
	at := len(name)
	for strings.HasSuffix(name[:at], "]") && strings.Contains(name[:at], "[") {
		at = strings.LastIndexByte(name[:at], '[')
	}
	return &variable.Type{
		Name: name[:at] + bounds + name[at:], Kind: variable.Array, Size: size,
		Elem: func() *variable.Type { return element },
	}
}

var builtIns = map[uint32]variable.Type{
	0x03: {Name: "void"},
	0x08: {Name: "HRESULT", Kind: variable.Signed, Size: 4},
	0x10: {Name: "signed char", Kind: variable.Signed, Size: 1},
	0x11: {Name: "short", Kind: variable.Signed, Size: 2},
	0x12: {Name: "long", Kind: variable.Signed, Size: 4},
	0x13: {Name: "long long", Kind: variable.Signed, Size: 8},
	0x14: {Name: "__int128", Kind: variable.Signed, Size: 16},
	0x20: {Name: "unsigned char", Kind: variable.Unsigned, Size: 1},
	0x21: {Name: "unsigned short", Kind: variable.Unsigned, Size: 2},
	0x22: {Name: "unsigned long", Kind: variable.Unsigned, Size: 4},
	0x23: {Name: "unsigned long long", Kind: variable.Unsigned, Size: 8},
	0x24: {Name: "unsigned __int128", Kind: variable.Unsigned, Size: 16},
	0x30: {Name: "bool", Kind: variable.Bool, Size: 1},
	0x32: {Name: "bool32", Kind: variable.Bool, Size: 4},
	0x40: {Name: "float", Kind: variable.Float, Size: 4},
	0x41: {Name: "double", Kind: variable.Float, Size: 8},
	0x42: {Name: "long double", Kind: variable.Float, Size: 10},
	0x43: {Name: "long double", Kind: variable.Float, Size: 16},
	0x46: {Name: "_Float16", Kind: variable.Float, Size: 2},
	0x68: {Name: "int8_t", Kind: variable.Signed, Size: 1},
	0x69: {Name: "uint8_t", Kind: variable.Unsigned, Size: 1},
	0x70: {Name: "char", Kind: variable.Char, Size: 1, IsSigned: true},
	0x71: {Name: "wchar_t", Kind: variable.Char, Size: 2},
	0x72: {Name: "short", Kind: variable.Signed, Size: 2},
	0x73: {Name: "unsigned short", Kind: variable.Unsigned, Size: 2},
	0x74: {Name: "int", Kind: variable.Signed, Size: 4},
	0x75: {Name: "unsigned int", Kind: variable.Unsigned, Size: 4},
	0x76: {Name: "long long", Kind: variable.Signed, Size: 8},
	0x77: {Name: "unsigned long long", Kind: variable.Unsigned, Size: 8},
	0x78: {Name: "__int128", Kind: variable.Signed, Size: 16},
	0x79: {Name: "unsigned __int128", Kind: variable.Unsigned, Size: 16},
	0x7a: {Name: "char16_t", Kind: variable.Char, Size: 2},
	0x7b: {Name: "char32_t", Kind: variable.Char, Size: 4},
	0x7c: {Name: "char8_t", Kind: variable.Char, Size: 1},
}

// builtIn returns the type of a low index. Its low byte is a basic type, and its high byte may make that a pointer.
func builtIn(index uint32) *variable.Type {
	const direct, pointer32, pointer64, nullPointer = 0, 4, 6, 0x103
	var basic *variable.Type
	if t, ok := builtIns[index&0xff]; ok {
		basic = &t
	}
	switch {
	case index == nullPointer:
		return &variable.Type{Name: "std::nullptr_t", Size: 8}
	case index>>8 == direct:
		return basic
	case index>>8 == pointer32:
		return pointerTo(basic, near32)
	case index>>8 == pointer64:
		return pointerTo(basic, 0)
	}
	return nil
}

// parameterCount returns how many named parameters a function type has, with "this".
func (f *File) parameterCount(index uint32) (count int) {
	r := f.types.find(index)
	switch r.kind {
	case leafProcedure:
		r.Skip(8)
	case leafMethod:
		r.Skip(8)
		if r.U32() != 0 {
			count++
		}
		r.Skip(4)
	default:
		return 0
	}
	list := f.types.find(r.U32())
	if list.kind != leafArguments {
		return count
	}
	for range min(list.U32(), uint32(list.Len()/4)) {
		if list.U32() != 0 { // 0 stands for "..."
			count++
		}
	}
	return count
}
