package dwarf

import (
	"debug/dwarf"
	"math/bits"
	"slices"
	"sync"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/variable"
)

const (
	maxTypeDepth = 32      // of typedefs, qualifiers and arrays within each other, and of an array's dimensions
	maxTypes     = 1 << 16 // that are kept in memory
)

// The encodings of base types.
const (
	encodingBool         = 0x02
	encodingFloat        = 0x04
	encodingSigned       = 0x05
	encodingSignedChar   = 0x06
	encodingUnsigned     = 0x07
	encodingUnsignedChar = 0x08
	encodingUTF          = 0x10
)

// lazily returns a function that reads from the data when it is first called. What is damaged reads as unknown.
func lazily[T any](d *Data, read func() T) func() T {
	return sync.OnceValue(func() (result T) {
		d.mu.Lock()
		defer d.mu.Unlock()
		_ = contain(func() error {
			result = read()
			return nil
		})
		return result
	})
}

// typeAt returns the type that an attribute's value refers to, or nil.
func (d *Data) typeAt(reference any) *variable.Type { return d.nestedType(reference, 0) }

func (d *Data) nestedType(reference any, depth int) *variable.Type {
	offset, ok := reference.(dwarf.Offset)
	if !ok || depth == maxTypeDepth {
		return nil
	}
	if t, ok := d.types[offset]; ok {
		return t
	}
	e := d.entryAt(offset)
	if e == nil {
		return nil
	}
	t := d.readType(e, depth)
	t.Name = d.spell(e)
	if d.types == nil || len(d.types) == maxTypes {
		d.types = map[dwarf.Offset]*variable.Type{}
	}
	d.types[offset] = &t
	return &t
}

func (d *Data) readType(e *dwarf.Entry, depth int) (t variable.Type) {
	target := e.Val(dwarf.AttrType)
	t.Size, _ = number(e, dwarf.AttrByteSize)
	switch e.Tag {
	case dwarf.TagBaseType:
		t.Kind, t.IsSigned = baseKind(e, t.Size)
	case dwarf.TagTypedef, dwarf.TagConstType, dwarf.TagVolatileType, dwarf.TagRestrictType, dwarf.TagAtomicType:
		if inner := d.nestedType(target, depth+1); inner != nil {
			t = *inner
		}
		if t.Kind == variable.Unsigned && namesCharacter(e) { // in C, wchar_t is a typedef
			t.Kind = variable.Char
		}
	case dwarf.TagPointerType, dwarf.TagReferenceType, dwarf.TagRvalueReferenceType:
		t.Kind, t.Size = variable.Reference, 8
		if e.Tag == dwarf.TagPointerType {
			t.Kind = variable.Pointer
		}
		t.Elem = lazily(d, func() *variable.Type { return d.typeAt(target) })
	case dwarf.TagArrayType:
		return d.arrayType(e, d.nestedType(target, depth+1))
	case dwarf.TagEnumerationType:
		underlying := d.nestedType(target, depth+1)
		t.Kind, t.IsSigned = variable.Enum, underlying == nil || underlying.IsSigned
		t.Enumerators = lazily(d, func() []variable.Enumerator { return d.enumerators(e) })
	case dwarf.TagStructType, dwarf.TagClassType, dwarf.TagUnionType:
		if t.Size > 0 && e.Val(dwarf.AttrDeclaration) != true {
			t.Kind, t.Tag = variable.Struct, d.qualifiedName(e)
			t.Members = lazily(d, func() []variable.Member { return d.members(e) })
		}
	}
	return t
}

func baseKind(e *dwarf.Entry, size uint64) (kind variable.Kind, signed bool) {
	encoding, _ := number(e, dwarf.AttrEncoding)
	signed = encoding == encodingSigned || encoding == encodingSignedChar
	switch {
	case encoding == encodingBool:
		return variable.Bool, false
	case encoding == encodingFloat && (size == 4 || size == 8):
		return variable.Float, false // the size of a larger one does not tell its format
	case encoding == encodingUTF || namesCharacter(e):
		return variable.Char, signed
	case signed:
		return variable.Signed, true
	case encoding == encodingUnsigned || encoding == encodingUnsignedChar:
		return variable.Unsigned, false
	}
	return variable.Opaque, false
}

// namesCharacter is false for "unsigned char", which mostly holds bytes and not text.
func namesCharacter(e *dwarf.Entry) bool {
	name, _ := e.Val(dwarf.AttrName).(string)
	return name == "char" || name == "wchar_t" || name == "char8_t" || name == "char16_t" || name == "char32_t"
}

// dimensions returns an array's lengths from the outermost in, with 0 for one that is not a constant.
func (d *Data) dimensions(array *dwarf.Entry) (lengths []uint64) {
	children, err := d.children(array)
	if err != nil || len(children) == 0 || len(children) > maxTypeDepth {
		return []uint64{0}
	}
	for _, e := range children {
		length, _ := number(e, dwarf.AttrCount)
		if last, ok := number(e, dwarf.AttrUpperBound); ok {
			first, _ := number(e, dwarf.AttrLowerBound)
			length = last - first + 1
		}
		lengths = append(lengths, length)
	}
	return lengths
}

// arrayType returns an array of several dimensions as an array of arrays.
func (d *Data) arrayType(e *dwarf.Entry, element *variable.Type) variable.Type {
	if element == nil {
		return variable.Type{}
	}
	t, lengths := element, d.dimensions(e)
	for i, length := range slices.Backward(lengths) {
		inner := t
		overflow, size := bits.Mul64(inner.Size, length)
		if overflow != 0 || size == 0 {
			return variable.Type{}
		}
		t = &variable.Type{Name: element.Name + brackets(lengths[i:]), Kind: variable.Array, Size: size}
		t.Elem = func() *variable.Type { return inner }
	}
	return *t
}

func (d *Data) enumerators(enum *dwarf.Entry) (list []variable.Enumerator) {
	children, _ := d.children(enum) // a value whose name is lost shows as a number
	for _, e := range children {
		name, _ := e.Val(dwarf.AttrName).(string)
		value, ok := number(e, dwarf.AttrConstValue)
		if ok && e.Tag == dwarf.TagEnumerator {
			list = append(list, variable.Enumerator{Name: name, Value: value})
		}
	}
	return list
}

func (d *Data) members(parent *dwarf.Entry) (list []variable.Member) {
	children, err := d.children(parent)
	for _, e := range children {
		isData := e.Tag == dwarf.TagMember || e.Tag == dwarf.TagInheritance
		isStatic := e.Val(dwarf.AttrDeclaration) == true || e.Val(dwarf.AttrExternal) == true
		offset, fixed := memberOffset(e)
		if !isData || isStatic || !fixed || e.Val(dwarf.AttrArtificial) == true {
			continue
		}
		m := variable.Member{Type: d.typeAt(e.Val(dwarf.AttrType)), Offset: offset, Base: e.Tag == dwarf.TagInheritance}
		m.Name, _ = e.Val(dwarf.AttrName).(string)
		if m.Base && m.Type != nil {
			m.Name = m.Type.Name
		}
		placeBits(e, &m)
		list = append(list, m)
	}
	if err != nil {
		list = append(list, variable.Member{Name: "(damaged)"})
	}
	return list
}

// memberOffset returns false for a virtual base, whose offset is in the object's table of virtual functions.
func memberOffset(e *dwarf.Entry) (uint64, bool) {
	switch location := e.Val(dwarf.AttrDataMemberLoc).(type) {
	case nil:
		return 0, true
	case int64:
		return uint64(location), true
	case []byte:
		c := cursor.New(location)
		code, offset := c.U8(), uleb(&c)
		return offset, code == opPlusUconst && c.Len() == 0 && c.Err() == nil
	}
	return 0, false
}

func placeBits(e *dwarf.Entry, m *variable.Member) {
	width, ok := number(e, dwarf.AttrBitSize)
	if !ok || m.Type == nil {
		return
	}
	first, _ := number(e, dwarf.AttrDataBitOffset)
	if fromTop, ok := number(e, dwarf.AttrBitOffset); ok { // DWARF 2 counts from the top bit of a storage unit
		size, ok := number(e, dwarf.AttrByteSize)
		if !ok {
			size = m.Type.Size
		}
		first = 8*size - fromTop - width
	}
	first += 8 * m.Offset
	m.Offset, m.BitOffset, m.BitSize = first/8, uint32(first%8), uint32(width)
	if width == 0 || width > 64 {
		m.Type = nil
	}
}
