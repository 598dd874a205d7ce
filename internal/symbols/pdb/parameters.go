package pdb

import (
	"fmt"
	"strings"
)

// This file spells parameter lists as dump_syms does, since crash signatures are made of them.

// Built-in types that dump_syms names otherwise than a variable's type is named. Index 0 is the "..." of printf.
var builtInSpellings = map[uint32]string{
	0x00: "<NoType>", 0x14: "int128_t", 0x24: "uint128_t", 0x32: "bool32_t", 0x46: "float16_t",
	0x72: "int16_t", 0x73: "uint16_t", 0x76: "int64_t", 0x77: "uint64_t", 0x78: "int128_t", 0x79: "uint128_t",
}

// A speller spells one list. Its limits end types that refer to themselves, or that double at each level.
type speller struct {
	file           *File
	records, bytes int // what it may still read and write
}

// parameters returns a function type's list, such as "(char const*, int) const", or "" for any other type.
func (f *File) parameters(index uint32) string {
	const maxRecords, maxBytes, maxKept = 1024, 16 << 10, 1 << 14
	list, ok := f.parameterLists[index]
	if ok {
		return list
	}
	s := speller{f, maxRecords, maxBytes}
	if t, ok := readFunctionType(s.find(index)); ok {
		var isConst bool
		list, isConst = s.list(t)
		if isConst {
			list += " const"
		}
	}
	if f.parameterLists == nil || len(f.parameterLists) == maxKept {
		f.parameterLists = map[uint32]string{}
	}
	f.parameterLists[index] = list
	return list
}

type functionType struct{ result, class, this, arguments uint32 }

func readFunctionType(r record) (t functionType, ok bool) {
	t.result = r.U32()
	if r.kind == leafMethod {
		t.class, t.this = r.U32(), r.U32()
	}
	r.Skip(4)
	t.arguments = r.U32()
	return t, r.Err() == nil && (r.kind == leafProcedure || r.kind == leafMethod)
}

func (s *speller) isSpent() bool { return s.records <= 0 || s.bytes <= 0 }

func (s *speller) find(index uint32) record {
	if index < firstTypeIndex || s.isSpent() {
		return record{}
	}
	s.records--
	return s.file.types.find(index)
}

// unqualified takes the qualifiers off a type.
func (s *speller) unqualified(index uint32) (plain uint32, isConst bool) {
	r := s.find(index)
	if r.kind != leafModifier {
		return index, false
	}
	return r.U32(), r.U16()&1 != 0
}

// list also reports whether the function is a const method.
func (s *speller) list(t functionType) (list string, isConst bool) {
	var indexes []uint32
	if t.this != 0 {
		var target uint32
		if pointer := s.find(t.this); pointer.kind == leafPointer {
			target, isConst = s.unqualified(pointer.U32())
		}
		// Rust records the first parameter of an associated function as "this", whatever its type.
		if target != t.class {
			indexes, isConst = append(indexes, t.this), false
		}
	}
	r := s.find(t.arguments)
	if r.kind != leafArguments {
		return "(?)", isConst
	}
	for range min(r.U32(), uint32(r.Len()/4)) {
		indexes = append(indexes, r.U32())
	}
	var names []string
	for _, index := range indexes {
		if s.isSpent() {
			names = append(names, "?")
			break
		}
		names = append(names, s.spell(index))
	}
	return "(" + strings.Join(names, ", ") + ")", isConst
}

func (s *speller) spell(index uint32) string {
	index, isConst := s.unqualified(index)
	var name string
	switch r := s.find(index); {
	case r.kind == leafPointer:
		return s.pointer(r, isConst)
	case r.kind == leafArray:
		name = s.array(r)
	case index < firstTypeIndex:
		name = builtInSpelling(index & 0xff)
	default:
		name = readTag(r).name
	}
	if name == "" {
		name = "?"
	}
	s.bytes -= len(name)
	isBuiltInPointer := index < firstTypeIndex && index>>8 != 0
	switch {
	case isBuiltInPointer && isConst:
		return name + " const*"
	case isBuiltInPointer:
		return name + "*"
	case isConst:
		return "const " + name
	}
	return name
}

func builtInSpelling(index uint32) string {
	if name, ok := builtInSpellings[index]; ok {
		return name
	}
	return builtIns[index].Name
}

// pointer spells a chain of pointers and references, with each "const" after what it qualifies.
func (s *speller) pointer(r record, isConst bool) string {
	const constPointer = 1 << 10
	signs := [8]string{"*", "&", "::*", "::*", "&&"}
	var target uint32
	var suffix string
	for r.kind == leafPointer {
		index, attributes := r.U32(), r.U32()
		if isConst || attributes&constPointer != 0 {
			suffix = " const" + suffix
		}
		suffix = signs[attributes>>5&7] + suffix
		target, isConst = s.unqualified(index)
		r = s.find(target)
	}
	if isConst {
		suffix = " const" + suffix
	}
	t, isFunction := readFunctionType(r)
	if !isFunction {
		return s.spell(target) + suffix
	}
	if r.kind == leafMethod {
		suffix = s.spell(t.class) + suffix
	}
	list, _ := s.list(t)
	return s.spell(t.result) + " (" + suffix + ")" + list
}

func (s *speller) array(r record) string {
	var bounds strings.Builder
	var element uint32
	for r.kind == leafArray {
		var size uint64
		element, _, size = r.U32(), r.U32(), r.number()
		if t := s.file.dataType(element, 0); t != nil && t.Size > 0 {
			fmt.Fprintf(&bounds, "[%d]", size/t.Size)
		} else {
			bounds.WriteString("[]")
		}
		r = s.find(element)
	}
	return s.spell(element) + bounds.String()
}
