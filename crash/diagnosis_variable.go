package crash

import (
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file names the variable behind a null pointer. Values may be secrets, so it reads none.

// describeNull says what held the null pointer of an access.
func (q *inquest) describeNull(access *memoryAccess) string {
	reg := access.operand.Base
	pointer, named := q.pointerIn(reg)
	if !named {
		return fmt.Sprint(reg, " is null")
	}
	text := fmt.Sprintf("%s (%s) is null", pointer.Text, reg)
	member, known := pointer.Through(access.address, max(access.size, 1))
	if known && access.operand.Index == x86.None {
		text += ", in " + member.Text
	}
	return text
}

func (q *inquest) pointerIn(reg xdata.Reg) (variable.Expression, bool) {
	f := &q.frames[0]
	if f.Symbol == nil || f.Symbol.Folded { // the variables of folded code may be another function's
		return variable.Expression{}, false
	}
	reader := localsReader{job: q.job, scopes: map[scopeKey][][]variable.Variable{}}
	variables := slices.Concat(reader.scopeOf(f)...)
	if len(variables) == 0 {
		return variable.Expression{}, false
	}
	machine := frameMachine{dump: q.dump, context: &q.top, base: f.Module.Base, cfa: q.callersRSP()}
	trace := variable.Trace{Machine: machine, Variables: variables, Before: q.justRun(f)}
	return trace.PointerIn(reg)
}

// callersRSP returns the RSP of the second frame if that is sure, or else zero.
func (q *inquest) callersRSP() (sp uint64) {
	top, number := q.top, 0
	unwind.NewWalker(q.job, unwind.Options{Strict: true}).Walk(&top, q.dump, func(f *unwind.Frame) bool {
		if number == 1 && f.IsReturn && !f.Guess {
			sp = f.GPR[xdata.RSP]
		}
		number++
		return number < 2
	})
	return sp
}

// justRun returns the few instructions that must have run right before a frame's own, back to the last store or call.
func (q *inquest) justRun(f *Frame) []x86.Inst {
	const most, largestFunction = 6, 1 << 18
	if f.Symbol.Offset > largestFunction {
		return nil
	}
	var run []x86.Inst
	var ends []uint64
	address := f.RIP - uint64(f.Symbol.Offset)
	for address < f.RIP {
		var inst x86.Inst
		inst.Decode(q.bytesAt(address))
		if inst.Op == x86.Invalid {
			return nil
		}
		address += uint64(inst.Len)
		run, ends = append(run, inst), append(ends, address)
		if !onlySetsRegisters(&inst) {
			run, ends = run[:0], ends[:0]
		}
	}
	if address != f.RIP || len(run) == 0 {
		return nil
	}
	first := max(len(run)-most, 0)
	return run[first+q.lastJoin(ends[first:])+1:]
}

// onlySetsRegisters reports whether an instruction goes on to the next, and changes no more than Dst and Writes.
func onlySetsRegisters(inst *x86.Inst) bool {
	switch inst.Op {
	case x86.Move, x86.MoveImm, x86.Lea, x86.AddImm, x86.AndImm, x86.Add, x86.Sub:
		return inst.Dst != x86.None
	case x86.Other, x86.Nop, x86.Compare:
		return !inst.Stores
	}
	return false
}
