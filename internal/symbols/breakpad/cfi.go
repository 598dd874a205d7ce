package breakpad

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/xdata"
)

// STACK CFI has the sixteen general registers, and no others.
const cfiRegisters = xdata.R15 + 1

// HasCFI reports whether the file has any STACK CFI record.
func (f *File) HasCFI() bool { return len(f.cfi) > 0 }

// An expression is a postfix formula of a shape that a rule can hold: base+offset, or [base+offset]+addend.
type expression struct {
	rule.Frame
	kind expressionKind
}

type expressionKind uint8

const (
	absent expressionKind = iota
	unusable
	number // Offset alone
	located
)

// RuleAt implements rule.Source.
func (f *File) RuleAt(rva uint32) (rule.Rule, bool) {
	s, ok := symbol.Find(f.cfi, rva)
	if !ok {
		return rule.Rule{}, false
	}
	formulas := map[string]expression{}
	for line := range bytes.Lines(f.text.section(s)) {
		r := record{rest: line}
		if !r.take("STACK") || !r.take("CFI") {
			continue
		}
		if r.take("INIT") {
			r.span()
		} else if r.rva() > rva {
			break
		}
		for name := r.word(); len(name) > 0 && !r.bad; name = r.word() {
			formulas[strings.Trim(string(name), "$:")] = r.expression()
		}
	}
	return ruleOf(formulas)
}

func ruleOf(formulas map[string]expression) (rule.Rule, bool) {
	cfa, ra, sp := formulas[".cfa"], formulas[".ra"], formulas["rsp"]
	stored := func(e expression) bool { return e.kind == located && e.Indirect && e.Addend == 0 }
	popped := ra.kind == located && ra.Frame == rule.Frame{Base: ra.Base} && ra.Base != rule.CFA
	if cfa.kind != located || cfa.Base == rule.CFA || (!stored(ra) && !popped) {
		return rule.Rule{}, false
	}
	// Some writers let .cfa be the address of the return address, or the interrupted RSP of a machine frame.
	r, shift := rule.Rule{Frame: cfa.Frame}, int64(0)
	switch {
	case popped:
		r.Popped, r.ReturnIn = true, ra.Base
	case ra.Base != rule.CFA:
		r.Frame = rule.Frame{Base: ra.Base, Offset: ra.Offset + 8}
		r.Machine = cfa.Indirect
		if !r.Machine && cfa.Base != ra.Base {
			return r, false
		}
		shift = r.Frame.Offset - cfa.Offset
	case cfa.Indirect:
		shift = ra.Offset + 8
		r.Frame.Addend += shift
	default:
		shift = ra.Offset + 8
		r.Frame.Offset += shift
		r.Machine = stored(sp) && sp.Base == rule.CFA && sp.Offset-shift == rule.MachineRSP
	}
	for reg := range cfiRegisters {
		e := formulas[reg.String()]
		save := rule.Save{Reg: reg, Base: e.Base, Offset: e.Offset}
		if e.Base == rule.CFA {
			save.Offset -= shift
		}
		unchanged := e.kind == located && e.Frame == rule.Frame{Base: reg}
		switch {
		case e.kind == absent || reg == xdata.RSP || unchanged:
			continue
		case e.kind == located && !e.Indirect:
			save.Where = rule.InRegister
		case !stored(e):
			save = rule.Save{Reg: reg, Where: rule.Lost}
		}
		r.Set(save)
	}
	// The file cannot say whether they were saved.
	for reg := xdata.XMM6; reg <= xdata.XMM15; reg++ {
		r.Set(rule.Save{Reg: reg, Where: rule.Lost})
	}
	return r, true
}

// expression evaluates the words up to the next name.
func (r *record) expression() expression {
	var stack []expression
	for {
		ahead := *r
		word := string(ahead.word())
		if word == "" || strings.HasSuffix(word, ":") {
			break
		}
		*r = ahead
		switch top := len(stack) - 1; {
		case word == "^" && top >= 0 && stack[top].kind == located && !stack[top].Indirect:
			stack[top].Indirect = true
		case (word == "+" || word == "-") && top >= 1:
			stack = append(stack[:top-1], combine(stack[top-1], stack[top], word == "-"))
		default:
			stack = append(stack, operand(word))
		}
	}
	if len(stack) != 1 {
		return expression{kind: unusable}
	}
	return stack[0]
}

func operand(word string) expression {
	if n, err := strconv.ParseInt(word, 10, 64); err == nil {
		return expression{rule.Frame{Offset: n}, number}
	}
	if word == ".cfa" {
		return expression{rule.Frame{Base: rule.CFA}, located}
	}
	for reg := range cfiRegisters {
		if strings.TrimPrefix(word, "$") == reg.String() {
			return expression{rule.Frame{Base: reg}, located}
		}
	}
	return expression{kind: unusable}
}

func combine(a, b expression, subtract bool) expression {
	if a.kind == number && !subtract {
		a, b = b, a
	}
	if b.kind != number {
		return expression{kind: unusable}
	}
	if subtract {
		b.Offset = -b.Offset
	}
	if a.Indirect {
		a.Addend += b.Offset
	} else {
		a.Offset += b.Offset
	}
	return a
}
