package demangle

import (
	"strconv"
	"strings"
)

var (
	basicTypes = map[byte]string{
		'C': "signed char", 'D': "char", 'E': "unsigned char",
		'F': "short", 'G': "unsigned short", 'H': "int", 'I': "unsigned int",
		'J': "long", 'K': "unsigned long", 'M': "float", 'N': "double", 'O': "long double", 'X': "void",
	}
	extendedTypes = map[byte]string{
		'J': "__int64", 'K': "unsigned __int64", 'L': "__int128", 'M': "unsigned __int128", 'N': "bool",
		'P': "auto", 'Q': "char8_t", 'S': "char16_t", 'T': "decltype(auto)", 'U': "char32_t", 'W': "wchar_t",
	}
)

// symbol reads a whole symbol within another, and returns its name.
func (p *parser) symbol() string {
	name := p.symbolName()
	switch kind := p.next(); {
	case '0' <= kind && kind <= '4': // a variable
		p.dataType()
		p.qualifiers()
	case kind == '9': // an extern "C" function
	case strings.IndexByte("CDKLSTYZ", kind) >= 0:
		p.function("")
	case strings.IndexByte("ABEFIJMNQRUV", kind) >= 0:
		p.qualifiers()
		p.function("")
	default:
		p.fail()
	}
	return name
}

// qualifiers passes over __ptr64 and the like, and returns const and volatile.
func (p *parser) qualifiers() string {
	p.rest = strings.TrimLeft(p.rest, "EFGHI")
	if c := p.next(); 'A' <= c && c <= 'D' {
		return [...]string{"", " const", " volatile", " const volatile"}[c-'A']
	}
	return p.fail()
}

func (p *parser) dataType() string { return p.nested((*parser).anyType) }

func (p *parser) anyType() string {
	switch {
	case p.take("?"), p.take("$$C"):
		qualifiers := p.qualifiers()
		if p.take("?") { // a deduced type
			return p.typeName()
		}
		return p.dataType() + qualifiers
	case p.take("$$Q"):
		return p.pointer("&&")
	case p.take("$$T"):
		return "std::nullptr_t"
	case p.take("$$A6"):
		return p.function("")
	case p.take("$$B"):
		return p.dataType()
	case p.take("W4"), p.take("T"), p.take("U"), p.take("V"):
		return p.typeName()
	case p.take("Y"):
		return p.array()
	}
	names, c := basicTypes, p.next()
	switch c {
	case 'A':
		return p.pointer("&")
	case 'P', 'R':
		return p.pointer("*")
	case 'Q', 'S':
		return p.pointer("* const")
	case '_':
		names, c = extendedTypes, p.next()
	}
	if name, ok := names[c]; ok {
		return name
	}
	return p.fail()
}

func (p *parser) pointer(mark string) string {
	switch {
	case p.take("6"):
		return p.function("(" + mark + ")")
	case p.take("8"):
		class := p.typeName()
		qualifiers := p.qualifiers()
		return p.function("("+class+"::"+mark+")") + qualifiers
	case p.take("EQ"), p.take("ER"):
		class := p.typeName()
		return p.dataType() + " " + class + "::" + mark
	}
	qualifiers := p.qualifiers()
	return p.dataType() + qualifiers + " " + mark
}

func (p *parser) array() string {
	var bounds strings.Builder
	rank, err := strconv.Atoi(p.number())
	if err != nil || rank > maxNesting {
		return p.fail()
	}
	for range rank {
		bounds.WriteString("[" + p.number() + "]")
	}
	return p.dataType() + bounds.String()
}

func (p *parser) function(declarator string) string {
	p.next() // the calling convention
	var result string
	if !p.take("@") {
		result = p.dataType()
	}
	parameters := "void"
	if !p.take("X") {
		parameters = strings.Join(p.list((*parser).parameter), ",")
	}
	if !p.take("Z") && !p.take("_E") {
		return p.fail()
	}
	return result + " " + declarator + "(" + parameters + ")"
}

func (p *parser) parameter() string {
	if name, ok := p.digit(p.refs.types[:p.refs.nTypes]); ok {
		return name
	}
	if p.take("Z") {
		p.rest = "@" + p.rest // an ellipsis also ends the list
		return "..."
	}
	before := len(p.rest)
	name := p.dataType()
	if r := &p.refs; before-len(p.rest) > 1 && r.nTypes < len(r.types) {
		r.types[r.nTypes] = name
		r.nTypes++
	}
	return name
}
