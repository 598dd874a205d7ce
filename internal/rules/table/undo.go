package table

import (
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// An undoer runs operations backwards on symbolic registers, and so builds a rule.
type undoer struct {
	*Answer
	sp  rule.Frame // the running RSP
	err error
}

func newUndoer(a *Answer, phase Phase) undoer {
	rsp := rule.Frame{Base: xdata.RSP}
	*a = Answer{Rule: rule.Rule{Saves: a.Saves[:0]}, Phase: phase, Establisher: rsp}
	return undoer{Answer: a, sp: rsp}
}

func (u *undoer) release(size int64) {
	u.sp.Offset += size
	u.Depth += size
}

func (u *undoer) restore(reg xdata.Reg, from rule.Frame, offset int64) {
	if reg == xdata.RSP {
		u.err = errors.New("an operation restores rsp from memory")
	}
	u.Set(rule.Save{Reg: reg, Base: from.Base, Offset: from.Offset + offset})
}

func (u *undoer) pop(reg xdata.Reg) {
	u.restore(reg, u.sp, 0)
	u.release(8)
}

func (u *undoer) undo(op xdata.Op) {
	if u.Machine {
		u.err = errors.New("an operation comes before the machine frame")
	}
	switch op.Kind {
	case xdata.PushReg:
		u.pop(op.Reg)
	case xdata.Push2, xdata.PushConsecutive:
		u.pop(op.Reg2)
		u.pop(op.Reg)
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge:
		u.release(int64(op.Value))
	case xdata.SetFrame, xdata.SetFrameLarge:
		u.sp = frameBase(op)
	case xdata.SaveReg, xdata.SaveRegFar, xdata.SaveXMM, xdata.SaveXMMFar:
		u.restore(op.Reg, u.Establisher, int64(op.Value))
	case xdata.MachineFrame:
		if op.Value > 1 {
			u.err = fmt.Errorf("the layout of a canonical frame of type %d is not known", op.Value)
		}
		u.release(8 * int64(op.Value))
		u.Machine = true
	}
}

func (u *undoer) finish() error {
	u.release(8)
	u.Frame = u.sp
	return u.err
}

func setsFrame(op xdata.Op) bool { return op.Kind == xdata.SetFrame || op.Kind == xdata.SetFrameLarge }

func frameBase(op xdata.Op) rule.Frame { return rule.Frame{Base: op.Reg, Offset: -int64(op.Value)} }

// executed reports whether a prolog operation has taken effect at an offset in its fragment.
func executed(info *xdata.Info, op xdata.Op, offset uint32) bool {
	if info.Version < 3 {
		return uint32(op.Offset) <= offset
	}
	return uint32(op.Offset) < offset || offset >= uint32(info.PrologSize) || op.Kind == xdata.MachineFrame
}

// undoProlog undoes the fragment's operations up to an offset, and then all those of its parents.
func (f *Fragment) undoProlog(a *Answer, offset uint32) error {
	own := &f.Chain[0].Info
	u := newUndoer(a, Body)
	if offset < uint32(own.PrologSize) {
		u.Phase = Prolog
	}
	u.Establisher = f.establisher(offset)
	for _, op := range own.Ops {
		if executed(own, op, offset) {
			u.undo(op)
		}
	}
	f.undoParents(&u)
	return u.finish()
}

func (f *Fragment) undoParents(u *undoer) {
	for i := range f.Chain[1:] {
		for _, op := range f.Chain[1+i].Info.Ops {
			u.undo(op)
		}
	}
}

// establisher returns the base of the saves, at an offset outside any epilog.
func (f *Fragment) establisher(offset uint32) rule.Frame {
	own := &f.Chain[0].Info
	if own.Version == 3 {
		for _, op := range own.Ops {
			if setsFrame(op) && executed(own, op, offset) {
				return frameBase(op)
			}
		}
		return f.parentsFrame()
	}
	if own.FrameReg == xdata.RAX {
		return rule.Frame{Base: xdata.RSP}
	}
	frame := rule.Frame{Base: own.FrameReg, Offset: -int64(own.FrameOffset)}
	set := offset >= uint32(own.PrologSize) || own.IsChained()
	for _, op := range f.Primary().Info.Ops {
		if op.Kind == xdata.SetFrameLarge {
			frame = frameBase(op)
		}
		set = set || setsFrame(op) && executed(own, op, offset)
	}
	if !set {
		return rule.Frame{Base: xdata.RSP}
	}
	return frame
}

func (f *Fragment) parentsFrame() rule.Frame {
	for i := range f.Chain[1:] {
		for _, op := range f.Chain[1+i].Info.Ops {
			if setsFrame(op) {
				return frameBase(op)
			}
		}
	}
	return rule.Frame{Base: xdata.RSP}
}

// undoEpilog undoes what is left of a described epilog, done bytes after its start.
func (f *Fragment) undoEpilog(a *Answer, e *xdata.Epilog, done uint32) error {
	u := newUndoer(a, Epilog)
	if f.Chain[0].Info.Version == 2 {
		f.undoPops(&u, done)
		return f.finishEpilog(&u)
	}
	if e.ToParent {
		u.Establisher = f.parentsFrame()
	}
	for _, op := range e.Ops {
		if setsFrame(op) && uint32(op.Offset) >= done {
			u.Establisher = frameBase(op)
		}
	}
	for _, op := range e.Ops {
		if uint32(op.Offset) >= done {
			u.undo(op)
		}
		// Saves count from the bottom of the frame, which a deallocation has left behind.
		if uint32(op.Offset) < done && u.Establisher.Base == xdata.RSP && !e.ToParent {
			u.Establisher.Offset -= stackSize(op)
		}
	}
	if e.ToParent {
		if u.Establisher.Base == xdata.RSP {
			u.Establisher = u.sp
		}
		f.undoParents(&u)
		return u.finish()
	}
	return f.finishEpilog(&u)
}

func stackSize(op xdata.Op) int64 {
	switch op.Kind {
	case xdata.PushReg:
		return 8
	case xdata.Push2, xdata.PushConsecutive:
		return 16
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge:
		return int64(op.Value)
	}
	return 0
}

// undoPops follows version 2, where an epilog is the pops that mirror the pushes, in their shortest form.
func (f *Fragment) undoPops(u *undoer, done uint32) {
	ops := f.pushes()
	position := uint32(0)
	for ; len(ops) > 0 && ops[0].Kind == xdata.PushReg; ops = ops[1:] {
		if position >= done {
			u.pop(ops[0].Reg)
		}
		position += 1 + uint32(ops[0].Reg/xdata.R8)
	}
	if len(ops) > 0 && ops[0].Kind == xdata.AllocSmall && ops[0].Value == 8 { // pushfq
		if ops = ops[1:]; position >= done {
			u.release(8)
		}
	}
	if len(ops) > 0 && ops[0].Kind == xdata.MachineFrame {
		u.Machine = true
	} else if len(ops) > 0 {
		u.err = fmt.Errorf("version 2 cannot undo %s in an epilog", ops[0].Kind.Name(2))
	}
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
