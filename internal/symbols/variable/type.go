package variable

// A Kind is how the bytes of a type are read.
type Kind uint8

// The kinds of types.
const (
	Opaque   Kind = iota // void, a function, a pointer to a member, or a type that is only declared
	Signed               // an integer
	Unsigned             // likewise
	Bool
	Char // a unit of text of 1, 2 or 4 bytes; see Type.IsSigned
	Float
	Enum // see Type.IsSigned
	Pointer
	Reference
	Array
	Struct // also a class or a union
)

// A Type is a type with its typedefs and qualifiers resolved. What it refers to is read when it is asked for.
// The functions may be nil, and may be called many times and from any goroutine.
type Type struct {
	Name     string // as the source spells it, such as "const Order *"
	Kind     Kind
	Size     uint64 // in bytes; of all the elements, for an array
	IsSigned bool   // of a Char or an Enum
	// Tag is a struct's own name, with no typedef or qualifier, such as "std::basic_string<char, ...>".
	Tag string

	Elem        func() *Type // the target of a pointer or reference, or an array's element; nil if unknown
	Members     func() []Member
	Enumerators func() []Enumerator
}

// A Member is a field or a base class. Static members and virtual bases are left out.
type Member struct {
	Name   string // empty for an anonymous struct or union
	Type   *Type  // nil if it is unknown
	Offset uint64
	Base   bool
	// A bit field is BitSize bits, from bit BitOffset of the little-endian bytes at Offset.
	BitOffset, BitSize uint32
}

// An Enumerator is a named value. Only as many bytes of it count as the type has.
type Enumerator struct {
	Name  string
	Value uint64
}

// Target returns what Elem does, or nil. The type may be nil.
func (t *Type) Target() *Type {
	if t == nil || t.Elem == nil {
		return nil
	}
	return t.Elem()
}

// Fields returns what Members does, or nil. The type may be nil.
func (t *Type) Fields() []Member {
	if t == nil || t.Members == nil {
		return nil
	}
	return t.Members()
}
