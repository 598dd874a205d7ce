package table

import (
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

const (
	wordSize = 8
	// noFrameReg in the header of version 1 or 2 means that there is no frame register.
	noFrameReg = xdata.RAX
	// withErrorCode is the Value of a machine frame that has a word below RIP. The plain one has 0.
	withErrorCode = 1
	// pastProlog is an offset at which every operation has taken effect.
	pastProlog = ^uint32(0)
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
	if u.sp.Indirect {
		u.sp.Addend += size
		return
	}
	u.sp.Offset += size
	u.Depth += size
}

func (u *undoer) restore(reg xdata.Reg, from rule.Frame, offset int64) {
	switch {
	case reg == xdata.RSP && u.sp.Indirect:
		u.err = errors.New("rsp is restored from memory twice")
	case reg == xdata.RSP:
		// No document mentions this, but Windows restores RSP as it does any register, and goes on from there.
		u.sp = rule.Frame{Base: from.Base, Indirect: true, Offset: from.Offset + offset}
	case from.Indirect:
		// Finish makes this count from the frame address, once that is known.
		u.Set(rule.Save{Reg: reg, Base: rule.CFA, Offset: from.Addend + offset})
	default:
		u.Set(rule.Save{Reg: reg, Base: from.Base, Offset: from.Offset + offset})
	}
}

func (u *undoer) pop(reg xdata.Reg) {
	if reg == xdata.RSP {
		u.err = errors.New("an operation restores rsp from memory")
	}
	u.restore(reg, u.sp, 0)
	u.release(wordSize)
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
		if _, restored := u.Find(op.Reg); restored {
			// Windows would go on from the restored value, and no rule can say that.
			u.err = fmt.Errorf("the frame register %s is saved after it is set", op.Reg)
		}
		if u.sp.Indirect {
			u.err = errors.New("a frame register is set before rsp is saved")
		}
		u.sp = frameBase(op)
	case xdata.SaveReg, xdata.SaveRegFar, xdata.SaveXMM, xdata.SaveXMMFar:
		u.restore(op.Reg, u.Establisher, int64(op.Value))
	case xdata.MachineFrame:
		if op.Value > withErrorCode {
			u.err = fmt.Errorf("the layout of a canonical frame of type %d is not known", op.Value)
		}
		u.release(wordSize * int64(op.Value))
		u.Machine = true
	}
}

// finish pops the return address.
func (u *undoer) finish() error {
	u.release(wordSize)
	u.Frame = u.sp
	for i := range u.Saves {
		if u.Saves[i].Base == rule.CFA {
			u.Saves[i].Offset -= u.sp.Addend
		}
	}
	return u.err
}

func setsFrame(op xdata.Op) bool { return op.Kind == xdata.SetFrame || op.Kind == xdata.SetFrameLarge }

// frameBase returns what RSP was when an operation set the frame register.
func frameBase(op xdata.Op) rule.Frame { return rule.Frame{Base: op.Reg, Offset: -int64(op.Value)} }

// executed reports whether a prolog operation has taken effect at an offset in its fragment.
func executed(info *xdata.Info, op xdata.Op, offset uint32) bool {
	if info.Version < 3 {
		return uint32(op.Offset) <= offset // the end of the instruction
	}
	// Version 3 records the start of the instruction, and a machine frame has none.
	return uint32(op.Offset) < offset || offset >= uint32(info.PrologSize) || op.Kind == xdata.MachineFrame
}

// undoProlog undoes the fragment's operations up to an offset, and then those of its parents.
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
	f.undoParents(&u, offset)
	return u.finish()
}

// undoParents undoes the parents' operations at an offset in the fragment. Windows measures the distance
// from each parent's own start, so an operation that a parent places beyond the instruction is left out.
func (f *Fragment) undoParents(u *undoer, offset uint32) {
	parents := f.Chain[1:]
	for i := range parents {
		parent, inParent := &parents[i], pastProlog
		if offset != pastProlog {
			inParent = f.Chain[0].Begin + offset - parent.Begin // before the parent, this wraps
		}
		for _, op := range parent.Info.Ops {
			if executed(&parent.Info, op, inParent) {
				u.undo(op)
			}
		}
	}
}

// establisher returns the base of the saves, at an offset outside any epilog.
func (f *Fragment) establisher(offset uint32) rule.Frame {
	own := &f.Chain[0].Info
	if own.Version < 3 {
		return f.headerFrame(offset)
	}
	for _, op := range own.Ops {
		if setsFrame(op) && executed(own, op, offset) {
			return frameBase(op)
		}
	}
	return f.parentsFrame()
}

// headerFrame is establisher for versions 1 and 2, where each record's header names the frame register.
func (f *Fragment) headerFrame(offset uint32) rule.Frame {
	own := &f.Chain[0].Info
	if own.FrameReg == noFrameReg {
		return rule.Frame{Base: xdata.RSP}
	}
	frame := rule.Frame{Base: own.FrameReg, Offset: -int64(own.FrameOffset)}
	isSet := offset >= uint32(own.PrologSize) || own.IsChained()
	for _, op := range f.Primary().Info.Ops {
		if op.Kind == xdata.SetFrameLarge { // CoreCLR's, for an offset that the header cannot hold
			frame = frameBase(op)
		}
		if setsFrame(op) && executed(own, op, offset) {
			isSet = true
		}
	}
	if !isSet {
		return rule.Frame{Base: xdata.RSP}
	}
	return frame
}

// parentsFrame returns the base of the saves that the nearest parent with a frame register gives, or RSP.
func (f *Fragment) parentsFrame() rule.Frame {
	parents := f.Chain[1:]
	for i := range parents {
		for _, op := range parents[i].Info.Ops {
			if setsFrame(op) {
				return frameBase(op)
			}
		}
	}
	return rule.Frame{Base: xdata.RSP}
}
