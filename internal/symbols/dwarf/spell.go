package dwarf

import (
	"cmp"
	"debug/dwarf"
	"fmt"
	"strings"
)

const (
	maxSpelled    = 64      // entries in the name of one type, which may refer to each other without end
	maxNameLength = 1 << 10 // of one entry's name, and of the namespaces and classes before it
)

var (
	qualifiers = map[dwarf.Tag]string{
		dwarf.TagConstType: "const", dwarf.TagVolatileType: "volatile",
		dwarf.TagRestrictType: "restrict", dwarf.TagAtomicType: "_Atomic",
	}
	pointerMarks = map[dwarf.Tag]string{
		dwarf.TagPointerType: "*", dwarf.TagReferenceType: "&", dwarf.TagRvalueReferenceType: "&&",
	}
)

// A speller writes a type as C++ declares it.
type speller struct {
	*Data
	room int
}

func (d *Data) spell(e *dwarf.Entry) string {
	s := speller{d, maxSpelled}
	return s.declare(e, "")
}

// declare returns the declaration that gives a declarator, such as "*" or "(*)[3]", the type e.
func (s *speller) declare(e *dwarf.Entry, declarator string) string {
	s.room--
	if s.room < 0 {
		return join("...", declarator)
	}
	if e == nil {
		return join("void", declarator)
	}
	target := s.entryAt(e.Val(dwarf.AttrType))
	qualifier, mark := qualifiers[e.Tag], pointerMarks[e.Tag]
	switch {
	case qualifier != "" && target != nil && pointerMarks[target.Tag] != "":
		return s.declare(target, join(qualifier, declarator))
	case qualifier != "":
		rest := s.declare(target, declarator) // GCC qualifies both an array and its elements
		return qualifier + " " + strings.TrimPrefix(rest, qualifier+" ")
	case mark != "":
		return s.declare(target, mark+declarator)
	case e.Tag == dwarf.TagPtrToMemberType:
		return s.declare(target, s.declare(s.entryAt(e.Val(dwarf.AttrContainingType)), "")+"::*"+declarator)
	case e.Tag == dwarf.TagArrayType:
		return s.declare(target, bracketed(declarator)+brackets(s.dimensions(e)))
	case e.Tag == dwarf.TagSubroutineType:
		return s.declare(target, bracketed(declarator)+"("+s.parameters(e)+")")
	}
	return join(cmp.Or(s.qualifiedName(e), "(anonymous)"), declarator)
}

func (s *speller) parameters(function *dwarf.Entry) string {
	var list []string
	children, _ := s.children(function) // only the name suffers
	for _, e := range children {
		if e.Tag == dwarf.TagUnspecifiedParameters || s.room <= 0 {
			list = append(list, "...")
			break
		}
		if e.Val(dwarf.AttrArtificial) != true {
			list = append(list, s.declare(s.entryAt(e.Val(dwarf.AttrType)), ""))
		}
	}
	return strings.Join(list, ", ")
}

func join(word, declarator string) string {
	if declarator == "" || declarator[0] == '[' {
		return word + declarator
	}
	return word + " " + declarator
}

func bracketed(declarator string) string {
	if declarator == "" || declarator[0] == '[' {
		return declarator
	}
	return "(" + declarator + ")"
}

func brackets(lengths []uint64) string {
	var text strings.Builder
	for _, length := range lengths {
		if length == 0 {
			text.WriteString("[]")
		} else {
			fmt.Fprintf(&text, "[%d]", length)
		}
	}
	return text.String()
}

func shortened(name string) string {
	if len(name) <= maxNameLength {
		return name
	}
	return strings.ToValidUTF8(name[:maxNameLength], "") + "..."
}

// qualifiedName returns a type's name after those of its namespaces and classes, or "" if it has none.
func (d *Data) qualifiedName(e *dwarf.Entry) string {
	l := d.declarations(e)
	if l.name() == "" || e.Tag == dwarf.TagBaseType {
		return shortened(l.name())
	}
	offset := l.first().Offset
	top := d.headerOf(offset).firstEntry
	if d.prefixes[top] == nil {
		if d.prefixes == nil || len(d.prefixes) == maxUnits {
			d.prefixes = map[dwarf.Offset]map[dwarf.Offset]string{}
		}
		d.prefixes[top] = d.readPrefixes(top)
	}
	return d.prefixes[top][offset] + shortened(l.name())
}

// readPrefixes passes over a unit once, as an entry does not say what it lies in.
func (d *Data) readPrefixes(top dwarf.Offset) map[dwarf.Offset]string {
	prefixes := map[dwarf.Offset]string{}
	r := d.dwarf.Reader()
	r.Seek(top)
	if unit, _ := r.Next(); unit == nil || !unit.Children {
		return prefixes
	}
	for open := []string{""}; len(open) > 0; {
		e, _ := r.Next()
		if e == nil {
			break // the names after a fault go without their prefixes
		}
		prefix := open[len(open)-1]
		name, _ := e.Val(dwarf.AttrName).(string)
		if prefix != "" && name != "" && e.Tag != dwarf.TagSubprogram && e.Tag != dwarf.TagMember {
			prefixes[e.Offset] = prefix
		}
		isClass := e.Tag == dwarf.TagStructType || e.Tag == dwarf.TagClassType || e.Tag == dwarf.TagUnionType
		hasScope := e.Children && (isClass || e.Tag == dwarf.TagNamespace)
		// An inline namespace, such as std::__cxx11, is not written in source.
		unwritten := name == "" || e.Val(dwarf.AttrExportSymbols) == true
		switch {
		case e.Tag == 0:
			open = open[:len(open)-1]
		case !hasScope || len(open) == maxNesting:
			r.SkipChildren()
		case unwritten:
			open = append(open, prefix)
		default:
			open = append(open, shortened(prefix+name)+"::")
		}
	}
	return prefixes
}
