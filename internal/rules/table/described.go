package table

import (
	"fmt"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// This file undoes the epilogs that versions 2 and 3 describe. It looks at no code.

// undoEpilog undoes what is left of a described epilog, done bytes after its start.
func (f *Fragment) undoEpilog(a *Answer, e *xdata.Epilog, done uint32) error {
	u := newUndoer(a, Epilog)
	if f.Chain[0].Info.Version == 2 {
		f.undoPops(&u, done)
		return f.finishEpilog(&u)
	}
	u.Establisher = f.epilogFrame(e, done)
	for _, op := range e.Ops {
		if f.InPopOrder(op) {
			op.Reg, op.Reg2 = op.Reg2, op.Reg
		}
		switch {
		case pending(op, done):
			u.undo(op)
		case u.Establisher.Base == xdata.RSP && !e.ToParent:
			// Saves count from the bottom of the frame, which a deallocation has left behind.
			u.Establisher.Offset -= stackSize(op)
		}
	}
	if !e.ToParent {
		return f.finishEpilog(&u)
	}
	// The parent's saves count from where this epilog leaves RSP.
	if u.Establisher.Base == xdata.RSP {
		u.Establisher = u.sp
	}
	f.undoParents(&u, pastProlog)
	return u.finish()
}

// InPopOrder reports whether an epilog's operation names a pair of the prolog the other way round. LLVM
// writes that, as it copies the operands: "push2 rbx, rsi" is undone by "pop2 rsi, rbx". The format does not
// settle the order, but the prolog shows which slot holds which register.
func (f *Fragment) InPopOrder(pop xdata.Op) bool {
	return isPair(pop) && f.pushesPair(pop.Reg2, pop.Reg) && !f.pushesPair(pop.Reg, pop.Reg2)
}

func isPair(op xdata.Op) bool { return op.Kind == xdata.Push2 || op.Kind == xdata.PushConsecutive }

// pushesPair reports whether a prolog of the chain has "push2 first, second".
func (f *Fragment) pushesPair(first, second xdata.Reg) bool {
	for i := range f.Chain {
		for _, op := range f.Chain[i].Info.Ops {
			if isPair(op) && op.Reg == first && op.Reg2 == second {
				return true
			}
		}
	}
	return false
}

// pending reports whether an operation of a version 3 epilog has yet to run.
func pending(op xdata.Op, done uint32) bool { return uint32(op.Offset) >= done }

// epilogFrame returns the base of the saves in a version 3 epilog: a frame register that still holds, or RSP.
func (f *Fragment) epilogFrame(e *xdata.Epilog, done uint32) rule.Frame {
	frame := rule.Frame{Base: xdata.RSP}
	if e.ToParent {
		frame = f.parentsFrame()
	}
	for _, op := range e.Ops {
		if setsFrame(op) && pending(op, done) {
			frame = frameBase(op)
		}
	}
	return frame
}

// stackSize returns how far an operation moves RSP.
func stackSize(op xdata.Op) int64 {
	switch op.Kind {
	case xdata.PushReg:
		return wordSize
	case xdata.Push2, xdata.PushConsecutive:
		return 2 * wordSize
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge:
		return int64(op.Value)
	}
	return 0
}

// undoPops follows version 2, where an epilog is the pops that mirror the pushes, in their shortest form.
func (f *Fragment) undoPops(u *undoer, done uint32) {
	ops := f.pushes()
	position := uint32(0)
	for len(ops) > 0 && ops[0].Kind == xdata.PushReg {
		if position >= done {
			u.pop(ops[0].Reg)
		}
		position += sizeOfPop(ops[0].Reg)
		ops = ops[1:]
	}
	// One word that is allocated before the pushes is a pushfq, which one more pop removes.
	if len(ops) > 0 && ops[0].Kind == xdata.AllocSmall && ops[0].Value == wordSize {
		if position >= done {
			u.release(wordSize)
		}
		ops = ops[1:]
	}
	if len(ops) == 0 {
		return
	}
	if ops[0].Kind == xdata.MachineFrame {
		u.Machine = true // any error code is gone by now
	} else {
		u.err = fmt.Errorf("version 2 cannot undo %s in an epilog", ops[0].Kind.Name(2))
	}
}

func sizeOfPop(reg xdata.Reg) uint32 {
	if reg >= xdata.R8 {
		return 2 // with a REX prefix
	}
	return 1
}

// pushes returns the operations of the chain from the first push on, within its record.
func (f *Fragment) pushes() []xdata.Op {
	for i := range f.Chain {
		ops := f.Chain[i].Info.Ops
		for j, op := range ops {
			if op.Kind == xdata.PushReg || op.Kind == xdata.MachineFrame {
				return ops[j:]
			}
		}
	}
	return nil
}

// finishEpilog gives the establisher frame of Windows 11: with a frame register, where the return address lies.
func (f *Fragment) finishEpilog(u *undoer) error {
	u.Establisher = rule.Frame{Base: xdata.RSP}
	if f.body.Establisher.Base != xdata.RSP {
		u.Establisher = u.sp
	}
	return u.finish()
}
