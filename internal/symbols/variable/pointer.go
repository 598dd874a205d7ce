package variable

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file names the pointer that a register holds. It reads no values.

// An Expression is a variable, or a member that is reached from one, as source code would spell it.
type Expression struct {
	Text string
	Type *Type
}

// Through returns the member of a pointer's target that holds size bytes from an offset.
func (e Expression) Through(offset, size uint64) (Expression, bool) {
	separator := "->"
	if e.Type.Kind == Reference {
		separator = "."
	}
	return memberAt(e.Text+separator, e.Type.Target(), offset, size)
}

// memberAt finds the innermost member that holds some bytes. Of a union's, or of bit fields, none is singled out.
func memberAt(prefix string, t *Type, offset, size uint64) (found Expression, ok bool) {
	const deepest = 16
	for range deepest {
		if t == nil || t.Kind != Struct {
			break
		}
		holders := slices.DeleteFunc(slices.Clone(t.Fields()), func(m Member) bool {
			isEmptyBase := m.Base && m.Type != nil && m.Type.Size <= 1 && len(m.Type.Fields()) == 0
			return m.Type == nil || isEmptyBase || offset < m.Offset || offset-m.Offset+size > m.Type.Size
		})
		if len(holders) != 1 || holders[0].BitSize != 0 {
			break
		}
		m := holders[0]
		t, offset = m.Type, offset-m.Offset
		if !m.Base && m.Name != "" {
			found, ok = Expression{prefix + m.Name, t}, true
			prefix = found.Text + "."
		}
	}
	return found, ok
}

// A Trace is what is known at the current instruction of the top frame.
type Trace struct {
	Machine   Machine
	Variables []Variable // the innermost first
	// Before are the instructions that are sure to have just run, in order. None of them stores or calls.
	Before []x86.Inst
}

// PointerIn names the pointer or reference that a register holds. Optimised code keeps a variable in the
// register, or has just loaded one of its members. Other code loads the variable for each use:
//
//	mov rax, [rbp+0x10]   ; order
//	mov rax, [rax+8]      ; order->customer
func (t *Trace) PointerIn(reg xdata.Reg) (Expression, bool) {
	return t.pointerBefore(len(t.Before), reg)
}

func (t *Trace) pointerBefore(step int, reg xdata.Reg) (Expression, bool) {
	if t.keptSince(step, reg) {
		for _, v := range t.Variables {
			p := t.resolve(v.Place)
			isThere := p.Kind == InRegister && p.Register == reg && p.Offset == 0 && !p.Indirect
			if isThere && isPointer(v.Type) {
				return Expression{v.Name, v.Type}, true
			}
		}
	}
	step--
	for step >= 0 && !changes(&t.Before[step], reg) {
		step--
	}
	if step < 0 || t.Before[step].Op != x86.Move || t.Before[step].Size != 8 {
		return Expression{}, false
	}
	move := &t.Before[step]
	if move.Src != x86.None {
		return t.pointerBefore(step, move.Src)
	}
	if !move.Mem.Known || move.Mem.Index != x86.None || move.Mem.Base > xdata.R31 {
		return Expression{}, false
	}
	loaded, ok := t.variableAt(step, move.Mem)
	if !ok {
		loaded, ok = t.pointerBefore(step, move.Mem.Base)
		if ok {
			loaded, ok = loaded.Through(uint64(int64(move.Mem.Disp)), 8)
		}
	}
	return loaded, ok && isPointer(loaded.Type)
}

// variableAt names the word of the stack that a step loads.
func (t *Trace) variableAt(step int, operand x86.Mem) (Expression, bool) {
	address, known := t.addressOf(Place{Kind: AtRegister, Register: operand.Base, Offset: int64(operand.Disp)})
	if !known || !t.keptSince(step, operand.Base) {
		return Expression{}, false
	}
	for _, v := range t.Variables {
		start, inMemory := t.addressOf(v.Place)
		switch {
		case !inMemory, v.Type == nil, address-start >= v.Type.Size:
		case v.Type.Kind == Struct:
			return memberAt(v.Name+".", v.Type, address-start, 8)
		default:
			return Expression{v.Name, v.Type}, address == start
		}
	}
	return Expression{}, false
}

func (t *Trace) resolve(p Place) Place {
	if p.Kind == Computed && !p.Indirect {
		return p.Compute(t.Machine)
	}
	return p
}

func (t *Trace) addressOf(p Place) (uint64, bool) {
	p = t.resolve(p)
	switch {
	case p.Indirect:
	case p.Kind == AtAddress:
		return uint64(p.Offset), true
	case p.Kind == AtCFA:
		cfa, known := t.Machine.CFA()
		return cfa + uint64(p.Offset), known
	case p.Kind == AtRegister:
		base, reason := holding(t.Machine.Register(p.Register)).number(8)
		return base + uint64(p.Offset), reason == ""
	}
	return 0, false
}

// keptSince reports whether a register still has the value that it had before a step.
func (t *Trace) keptSince(step int, reg xdata.Reg) bool {
	return !slices.ContainsFunc(t.Before[step:], func(inst x86.Inst) bool { return changes(&inst, reg) })
}

func changes(inst *x86.Inst, reg xdata.Reg) bool {
	return inst.Dst == reg || inst.Writes&(1<<reg) != 0
}

func isPointer(t *Type) bool { return t != nil && (t.Kind == Pointer || t.Kind == Reference) }
