package dwarf

import (
	"cmp"
	"debug/dwarf"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/variable"
)

// Reasons why a variable has no place.
const (
	notSetYet     = "its declaration has not finished"
	damaged       = "its location is damaged"
	inGo          = "the variables of Go code are not read"
	uncertainBits = "the compiler computes it from bits that may not be part of it"
)

func (s *search) readFrameBase(function *dwarf.Entry) {
	field := function.AttrField(dwarf.AttrFrameBase)
	if field == nil {
		return
	}
	code, _, err := s.expressionAt(field, s.at.RVA)
	if err == nil {
		s.frameBase, err = s.decode(code)
	}
	s.note(function, err)
}

// placeOf returns where a variable is. Pending says that its declaration may not have run.
func (s *search) placeOf(l lineage, pending bool) variable.Place {
	const languageGo = 0x16
	if s.top.Val(dwarf.AttrLanguage) == int64(languageGo) {
		return variable.Unavailable(inGo) // a call there preserves no register, and stacks move
	}
	field := l[0].AttrField(dwarf.AttrLocation)
	if field == nil {
		return s.placeWithoutLocation(l)
	}
	var ops []operation
	code, listed, err := s.expressionAt(field, s.at.RVA)
	if err == nil {
		ops, err = s.decode(code)
	}
	if err != nil {
		s.note(l[0], err)
		return variable.Unavailable(damaged)
	}
	if reason := s.objection(ops, listed, pending); reason != "" {
		return variable.Unavailable(reason)
	}
	return s.computed(ops)
}

// placeWithoutLocation returns a constant, or the static place that a variable shares with its original.
func (s *search) placeWithoutLocation(l lineage) variable.Place {
	switch value := l.val(dwarf.AttrConstValue).(type) {
	case int64: // compilers write a negative number in a signed form, and any other in an unsigned one
		return constant(uint64(value))
	case []byte:
		return variable.Place{Kind: variable.Constant, Bytes: slices.Clone(value)}
	case string:
		t := s.typeAt(l.val(dwarf.AttrType))
		if t != nil && t.Kind == variable.Array {
			return variable.Place{Kind: variable.Constant, Bytes: append([]byte(value), 0)}
		}
	}
	code, _ := l.val(dwarf.AttrLocation).([]byte)
	ops, err := s.decode(code)
	s.note(l[0], err)
	if len(ops) == 1 && ops[0].code == opAddr {
		return s.computed(ops)
	}
	return variable.Unavailable(variable.OptimizedOut)
}

// objection returns why an expression cannot be believed at this instruction, or "".
func (s *search) objection(ops []operation, listed, pending bool) string {
	uses := func(test func(operation) bool) bool { return slices.ContainsFunc(ops, test) }
	producer, _ := s.top.Val(dwarf.AttrProducer).(string)
	switch {
	case len(ops) == 0:
		return variable.OptimizedOut
	case !uses(operation.readsRegister):
		return "" // a static variable or a constant
	case !strings.HasPrefix(producer, "GNU ") && uses(operation.readsHighBits):
		// LLVM restates "x >> 1" of an int as that shift of the whole register, whatever its upper half holds.
		return uncertainBits
	case uses(operation.readsFrame) && s.outsideFrame != "":
		// LLVM's lists run on through prologs and epilogs, as if the frame were always there.
		return s.outsideFrame
	case listed:
		return ""
	case s.outsideFrame != "" || s.beforeBody:
		// One expression for a whole scope holds only in the function's body.
		return cmp.Or(s.outsideFrame, variable.InProlog)
	case pending:
		return notSetYet
	}
	return ""
}

func (s *search) computed(ops []operation) variable.Place {
	start := evaluation{frameBase: s.frameBase, inCall: s.at.InCall}
	return variable.Place{Kind: variable.Computed, Compute: func(m variable.Machine) variable.Place {
		e := start
		e.machine = m
		return e.place(ops)
	}}
}

func constant(value uint64) variable.Place {
	return variable.Place{Kind: variable.Constant, Bytes: binary.LittleEndian.AppendUint64(nil, value)}
}
