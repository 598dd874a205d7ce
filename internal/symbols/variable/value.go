package variable

import (
	"cmp"
	"fmt"
	"slices"
)

// Limits on what is shown of one variable.
const (
	maxDepth    = 4   // of members within members
	maxNesting  = 16  // likewise, counting base classes and anonymous members
	maxMembers  = 64  // of one struct
	maxElements = 16  // of one array
	maxValues   = 256 // in all
)

const (
	unknownType = "its type is not described"
	unsupported = "values of its type are not read"
)

// A Value is a variable, a member or an element as it is shown. See crash.Variable.
type Value struct {
	Name, Type         string
	Value, Text        string
	HasText, Truncated bool
	Members            []Value
	Unavailable        string
}

// A Reader reads the variables of one frame.
type Reader struct {
	Machine Machine
	// Work counts the values and members that it has looked at.
	Work int

	limit int // of Work, for the current variable
}

// A level is how deep in a variable a value lies.
type level struct{ depth, nesting int }

// Read returns the value of a variable.
func (r *Reader) Read(v *Variable) Value {
	r.limit = r.Work + maxValues
	if v.Place.Kind == Nowhere {
		r.Work++
		return Value{Name: v.Name, Type: nameOf(v.Type), Unavailable: cmp.Or(v.Place.Reason, OptimizedOut)}
	}
	return r.value(v.Name, v.Type, r.locate(v.Place, 0), level{})
}

func nameOf(t *Type) string {
	if t == nil || t.Name == "" {
		return "?"
	}
	return t.Name
}

func (r *Reader) value(name string, t *Type, o object, at level) Value {
	r.Work++
	v := Value{Name: name, Type: nameOf(t)}
	if t == nil {
		v.Unavailable = unknownType
		return v
	}
	switch t.Kind {
	case Pointer:
		r.pointer(&v, t, o, at)
	case Reference:
		r.reference(&v, t, o, at)
	case Array:
		r.array(&v, t, o, at)
	case Struct:
		r.structure(&v, t, o, at)
	default:
		v.Value, v.Unavailable = scalar(t, o)
	}
	return v
}

func (r *Reader) pointer(v *Value, t *Type, o object, at level) {
	address, reason := o.number(t.Size)
	if reason != "" {
		v.Unavailable = reason
		return
	}
	v.Value = fmt.Sprintf("%#x", address)
	if address == 0 {
		return
	}
	target := t.Target()
	switch {
	case isText(target):
		r.terminatedText(v, address, target.Size)
	case target != nil && target.Kind == Struct && at.depth == 0:
		r.addTarget(v, target, address, at)
	}
}

// addTarget gives a pointer or a reference the members or the text of its target, if the dump has any.
func (r *Reader) addTarget(v *Value, t *Type, address uint64, at level) {
	target := r.value("", t, r.memory(address), level{at.depth, at.nesting + 1})
	if target.Unavailable == "" {
		v.Members, v.Text, v.HasText, v.Truncated = target.Members, target.Text, target.HasText, target.Truncated
	}
}

// reference shows a reference to a scalar as that scalar, and any other as a pointer.
func (r *Reader) reference(v *Value, t *Type, o object, at level) {
	address, reason := o.number(t.Size)
	if reason != "" {
		v.Unavailable = reason
		return
	}
	target := t.Target()
	switch {
	case target == nil, target.Kind == Opaque, target.Kind == Reference:
		v.Value = fmt.Sprintf("%#x", address)
	case target.isAggregate():
		v.Value = fmt.Sprintf("%#x", address)
		r.addTarget(v, target, address, at)
	default:
		*v = r.value(v.Name, target, r.memory(address), at)
		v.Type = nameOf(t)
	}
}

func (r *Reader) array(v *Value, t *Type, o object, at level) {
	element := t.Target()
	switch {
	case element == nil || element.Size == 0:
		v.Unavailable = unknownType
		return
	case t.Size < element.Size:
		v.Unavailable = "its length is not known"
		return
	case isText(element):
		arrayText(v, o, t.Size/element.Size, element.Size)
		return
	case cutShort(v, o, at):
		return
	}
	for i := range t.Size / element.Size {
		if i == maxElements || r.Work >= r.limit {
			v.Truncated = true
			break
		}
		name := fmt.Sprintf("[%d]", i)
		v.Members = append(v.Members, r.value(name, element, o.from(i*element.Size), level{at.depth + 1, at.nesting + 1}))
	}
	summarize(v, o)
}

func (r *Reader) structure(v *Value, t *Type, o object, at level) {
	if r.standardString(v, t, o) || cutShort(v, o, at) {
		return
	}
	r.addMembers(v, t, o, at)
	summarize(v, o)
}

// addMembers lists the members of base classes and anonymous members as the struct's own, as its source uses them.
func (r *Reader) addMembers(v *Value, t *Type, o object, at level) {
	for _, m := range t.Fields() {
		if len(v.Members) == maxMembers || r.Work >= r.limit || at.nesting >= maxNesting {
			v.Truncated = true
			return
		}
		isStruct := m.Type != nil && m.Type.Kind == Struct
		switch {
		case isStruct && (m.Base || m.Name == ""):
			r.Work++
			r.addMembers(v, m.Type, o.from(m.Offset), level{at.depth, at.nesting + 1})
		case m.Name == "" && m.BitSize > 0: // padding
			r.Work++
		default:
			name := cmp.Or(m.Name, nameOf(m.Type))
			v.Members = append(v.Members, r.value(name, m.Type, m.within(o), level{at.depth + 1, at.nesting + 1}))
		}
	}
}

// cutShort ends a struct or an array that lies too deep, and reports whether it did.
func cutShort(v *Value, o object, at level) bool {
	if at.depth < maxDepth && at.nesting < maxNesting {
		return false
	}
	v.Truncated = true
	summarize(v, o)
	return true
}

// summarize completes a struct or an array. One of which nothing can be read is unavailable as a whole.
func summarize(v *Value, o object) {
	if slices.ContainsFunc(v.Members, func(m Value) bool { return m.Unavailable == "" }) {
		return
	}
	_, reason := o(0, 1)
	switch {
	case reason != "":
		v.Unavailable, v.Members, v.Truncated = reason, nil, false
	case len(v.Members) > 0:
	case v.Truncated:
		v.Value = "{...}"
	default:
		v.Value = "{}"
	}
}

func (t *Type) isAggregate() bool { return t != nil && (t.Kind == Struct || t.Kind == Array) }
