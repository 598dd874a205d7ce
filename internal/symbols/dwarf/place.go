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
	storePending  = "optimized code may have put off a store to it"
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

// locate sets a variable's place.
func (s *search) locate(v *variable.Variable, l lineage, reached progress) {
	const languageGo = 0x16
	if s.top.Val(dwarf.AttrLanguage) == int64(languageGo) {
		v.Place = variable.Unavailable(inGo) // a call there preserves no register, and stacks move
		return
	}
	field := l[0].AttrField(dwarf.AttrLocation)
	if field == nil {
		v.Place = s.placeWithoutLocation(l)
		return
	}
	var ops []operation
	code, listed, err := s.expressionAt(field, s.at.RVA)
	if err == nil {
		ops, err = s.decode(code)
	}
	if err != nil {
		s.note(l[0], err)
		v.Place = variable.Unavailable(damaged)
		return
	}
	s.optimized = s.optimized || listed
	slot, isSlot := s.slot(ops)
	isSlot = isSlot && !listed
	// On one line, only the code tells "int n = crash();" from "for (int i = 0; i < n; i++) crash(i);".
	isScalar := v.Type != nil && v.Type.Kind != variable.Struct && v.Type.Kind != variable.Array
	codeDecides := isSlot && isScalar && reached == atDeclaration
	switch reason := s.objection(ops, listed, reached != pastDeclaration && !codeDecides); {
	case reason != "":
		v.Place = variable.Unavailable(reason)
	case isSlot:
		v.Place, v.NeedsStore = slot, codeDecides
	default:
		v.Place = s.placeOf(ops)
	}
}

// withholdStatics is for optimized code between calls, which may hold the new value of a static
// variable in a register. GCC moves the store of "calls += n; *p = n;" after the one that faults.
func withholdStatics(lists [][]variable.Variable) {
	for _, variables := range lists {
		for i := range variables {
			if variables[i].Place.Kind == variable.AtRVA {
				variables[i].Place = variable.Unavailable(storePending)
			}
		}
	}
}

// slot restates an offset from a plain frame base, so that variable.Vet can seek the store that fills it.
func (s *search) slot(ops []operation) (variable.Place, bool) {
	if len(ops) != 1 || ops[0].code != opFbreg || len(s.frameBase) != 1 {
		return variable.Place{}, false
	}
	base, offset := s.frameBase[0], int64(ops[0].operand)
	if base.code == opCallFrameCFA {
		return variable.Place{Kind: variable.AtCFA, Offset: offset}, true
	}
	e := evaluation{inCall: s.at.InCall}
	place := variable.Place{Kind: variable.AtRegister, Register: e.register(base.register), Offset: offset}
	return place, base.code == opRegx && e.failure == ""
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
		return s.placeOf(ops)
	}
	return variable.Unavailable(variable.OptimizedOut)
}

// objection returns why an expression cannot be believed at this instruction, or "".
// Pending says that the variable's declaration may not have run.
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

func (s *search) placeOf(ops []operation) variable.Place {
	start := evaluation{frameBase: s.frameBase, inCall: s.at.InCall}
	if len(ops) == 1 && ops[0].refusal == "" {
		switch ops[0].code {
		case opAddr:
			return variable.Place{Kind: variable.AtRVA, Offset: int64(ops[0].operand)}
		case opRegx, opImplicitValue: // these read nothing from a machine
			return start.place(ops)
		}
	}
	return variable.Place{Kind: variable.Computed, Compute: func(m variable.Machine) variable.Place {
		e := start
		e.machine = m
		return e.place(ops)
	}}
}

func constant(value uint64) variable.Place {
	return variable.Place{Kind: variable.Constant, Bytes: binary.LittleEndian.AppendUint64(nil, value)}
}
