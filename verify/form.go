package verify

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// checkRecords checks the form of every record, and notes which entries make up a function.
func (w *worker) checkRecords() {
	var fragment table.Fragment
	for i, entry := range w.table.Entries() {
		state := &w.entries[i]
		err := fragment.Load(w.table, entry)
		if err == nil {
			_, err = fragment.OutsideEpilog(entry.Begin - 1) // outside the fragment, all operations apply
		}
		if err != nil {
			state.broken = true
			w.report(ruleFor(err).at(entry.Begin, entry.Begin, "%v", err))
			continue
		}
		if _, indirect := entry.Indirect(); !indirect {
			f := form{w, &fragment, &fragment.Chain[0].Info}
			f.checkHeader()
			f.checkChain()
			f.checkOps()
			f.checkEpilogs()
		}
		state.starts = fragment.StartsFunction()
		if primary, ok := w.table.Search(fragment.Primary().Begin); ok && primary != i && !state.broken {
			w.entries[primary].fragments = append(w.entries[primary].fragments, entry)
		}
	}
}

func ruleFor(err error) Rule {
	switch {
	case errors.Is(err, xdata.ErrVersion):
		return unknownVersion
	case errors.Is(err, table.ErrChain):
		return endlessChain
	}
	return malformedRecord
}

// A form checks one record without its code.
type form struct {
	*worker
	*table.Fragment
	info *xdata.Info
}

func (f *form) finding(r Rule, offset uint16, format string, args ...any) Finding {
	return r.at(f.Entry.Begin, f.Entry.Begin+min(uint32(offset), f.Entry.End-f.Entry.Begin-1), format, args...)
}

// flag reports a finding, unless the entry has one by that rule.
func (f *form) flag(r Rule, offset uint16, format string, args ...any) {
	for _, earlier := range slices.Backward(f.findings) {
		if earlier.Function != f.Entry.Begin {
			break
		} else if earlier.Rule == r.Name {
			return
		}
	}
	f.report(f.finding(r, offset, format, args...))
}

func (f *form) checkHeader() {
	info := f.info
	known := xdata.FlagExceptionHandler | xdata.FlagUnwindHandler | xdata.FlagChained
	if info.Version == 3 {
		known |= xdata.FlagLarge
	}
	if f.Entry.UnwindInfo%4 != 0 {
		f.flag(misalignedRecord, 0, "the record is at %#x", f.Entry.UnwindInfo)
	}
	switch {
	case info.Flags&^known != 0:
		f.flag(reservedField, 0, "the reserved flags %#x are set", uint8(info.Flags&^known))
	case info.Layout.Pad != 0 && (info.IsChained() || info.HasHandler()): // without a trailer, other data may follow the last slot
		f.flag(reservedField, 0, "the pad slot holds %#x", info.Layout.Pad)
	case info.FrameReg == xdata.RAX && info.FrameOffset != 0:
		f.flag(reservedField, 0, "there is a frame offset of %d, but no frame register", info.FrameOffset)
	}
	if size := f.Entry.End - f.Entry.Begin; uint32(info.PrologSize) > size {
		f.flag(prologSize, 0, "the prolog has %d bytes, and the whole fragment %d", info.PrologSize, size)
	}
	if info.HasHandler() && f.file != nil && !f.file.Executable(info.Handler) && (!f.file.Object || info.Handler == 0 || f.file.SectionAt(info.Handler) != nil) {
		f.flag(badAddress, 0, "the handler at %#x is not in a section of code", info.Handler)
	}
	sets := 0
	for _, op := range info.Ops {
		if op.Kind == xdata.SetFrame || op.Kind == xdata.SetFrameLarge {
			if sets++; op.Reg == xdata.RSP || op.Reg == xdata.RAX && info.Version < 3 || sets > 1 {
				f.flag(frameHeader, op.Offset, "SET_FPREG needs one frame register, set once, and neither rax nor rsp; it has %s", op.Reg)
			}
		}
	}
	if sets == 0 && info.FrameReg != xdata.RAX && !info.IsChained() {
		f.flag(frameHeader, 0, "the header names %s as frame register, but no SET_FPREG sets it", info.FrameReg)
	}
}

func (f *form) checkChain() {
	info, primary := f.info, &f.Primary().Info
	if !info.IsChained() {
		return
	}
	if info.Flags&(xdata.FlagExceptionHandler|xdata.FlagUnwindHandler) != 0 {
		f.flag(chainedHandler, 0, "the flags are %#x; Windows follows the chain and ignores the handler", uint8(info.Flags))
	}
	if parent := info.Chained; parent.Begin >= parent.End || !f.table.Executable(parent.Begin) {
		f.flag(badAddress, 0, "the parent, from %#x to %#x, is not code", parent.Begin, parent.End)
	}
	if info.Version == 3 || primary.Version == 3 {
		return
	}
	if info.FrameReg != primary.FrameReg || info.FrameOffset != primary.FrameOffset {
		f.flag(chainedFrame, 0, "its frame is %s, and the primary's is %s", frameText(info), frameText(primary))
	}
	for _, op := range info.Ops {
		if !saves(op) {
			f.flag(chainedPush, op.Offset, "it has %s, where only saves are documented", op.Kind.Name(info.Version))
		}
	}
}

func frameText(info *xdata.Info) string {
	if info.FrameReg == xdata.RAX {
		return "none"
	}
	return fmt.Sprintf("%s at %#x", info.FrameReg, info.FrameOffset)
}

func saves(op xdata.Op) bool {
	return op.Kind == xdata.SaveReg || op.Kind == xdata.SaveRegFar || op.Kind == xdata.SaveXMM || op.Kind == xdata.SaveXMMFar
}

func allocates(op xdata.Op) bool {
	return op.Kind == xdata.AllocSmall || op.Kind == xdata.AllocLarge || op.Kind == xdata.AllocHuge
}

func pushes(op xdata.Op) bool {
	return op.Kind == xdata.PushReg || op.Kind == xdata.Push2 || op.Kind == xdata.PushConsecutive
}

func (f *form) checkOps() {
	var (
		previous  uint16
		allocated bool
		save      *xdata.Op
	)
	for _, op := range slices.Backward(f.info.Ops) {
		name := op.Kind.Name(f.info.Version)
		if op.Offset < previous {
			f.flag(codeOrder, op.Offset, "%s at offset %d is stored before an operation at %d", name, op.Offset, previous)
		}
		if previous = op.Offset; op.Offset > f.info.PrologSize {
			f.flag(prologSize, op.Offset, "%s is at offset %d, and the prolog ends at %d", name, op.Offset, f.info.PrologSize)
		}
		switch {
		case pushes(op) && allocated:
			f.flag(pushOrder, op.Offset, "%s is pushed after an allocation", op.Reg)
		case allocates(op):
			allocated = allocated || op.Value > 8 // 8 bytes are how the push of a volatile register is described
		case saves(op) && save == nil:
			save = &op
		case op.Kind == xdata.SetFrame && save != nil && save.Offset < op.Offset:
			f.flag(saveBeforeFrame, save.Offset, "%s is saved at offset %d, and %s is set at %d", save.Reg, save.Offset, op.Reg, op.Offset)
		}
		f.checkOperand(op)
	}
}

func (f *form) checkOperand(op xdata.Op) {
	name, unit := op.Kind.Name(f.info.Version), uint32(8)
	if op.Kind == xdata.SaveXMMFar {
		unit = 16
	}
	switch {
	case (saves(op) || allocates(op)) && op.Value%unit != 0:
		f.flag(misalignedOffset, op.Offset, "%s has %#x, which is not a multiple of %d", name, op.Value, unit)
	case op.Kind == xdata.AllocLarge && op.Value <= 128, op.Kind == xdata.AllocHuge && op.Value <= 8*math.MaxUint16:
		f.flag(longEncoding, op.Offset, "%d bytes are allocated with a %d-byte %s", op.Value, op.Kind.Size(f.info.Version), name)
	case op.Kind == xdata.SetFrameLarge:
		f.report(f.finding(unsupportedOperation, op.Offset, "%s is CoreCLR's own, and Windows refuses it", name).as(Error))
	case op.Kind == xdata.LegacySaveXMM, op.Kind == xdata.LegacySaveXMMFar, op.Kind == xdata.Spare:
		f.flag(unsupportedOperation, op.Offset, "unwinders skip %s", name)
	case op.Unused != 0 && op.Kind != xdata.SetFrame: // MSVC fills that one
		f.flag(reservedField, op.Offset, "the info field of %s is %d; expected 0 or 1", name, op.Unused)
	}
}

func (f *form) checkEpilogs() {
	info := f.info
	if run := info.Layout.EpilogSlots; len(run)%2 != 0 {
		f.flag(malformedEpilog, 0, "there are %d epilog codes; Windows steps over them in pairs, and so swallows the operation after them", len(run))
	} else if len(run) > 0 && run[0]>>13 != 0 {
		f.flag(reservedField, 0, "the first epilog code has the reserved flags %#x", run[0]>>12&^1)
	}
	for i := range info.Epilogs {
		e := &info.Epilogs[i]
		start := e.Start(f.Entry)
		if !f.Entry.Contains(start) || e.Size == 0 || e.Size > f.Entry.End-start || start-f.Entry.Begin < uint32(info.PrologSize) {
			f.flag(malformedEpilog, 0, "epilog %d, of %d bytes at offset %d, is not within the fragment's body", i, e.Size, int32(start-f.Entry.Begin))
		} else if info.Version == 3 {
			f.checkDescriptor(i, e)
		}
	}
}

func (f *form) checkDescriptor(i int, e *xdata.Epilog) {
	if e.Layout.Reserved {
		f.flag(reservedField, 0, "epilog %d has the reserved flag", i)
	}
	if e.ToParent && !f.info.IsChained() {
		f.flag(malformedEpilog, 0, "epilog %d returns to the parent fragment, but the record is not chained", i)
	}
	ascending := slices.IsSortedFunc(e.Ops, func(a, b xdata.Op) int { return int(a.Offset) - int(b.Offset) })
	if !ascending || uint32(e.Ops[len(e.Ops)-1].Offset) >= e.Size {
		f.flag(malformedEpilog, 0, "the operations of epilog %d are not in order before its last instruction", i)
	}
	for _, op := range e.Ops {
		f.checkOperand(op)
		reversed := func(o xdata.Op) bool {
			return pushes(o) && o.Kind != xdata.PushReg && o.Reg == op.Reg2 && o.Reg2 == op.Reg
		}
		if pushes(op) && op.Kind != xdata.PushReg && slices.ContainsFunc(f.info.Ops, reversed) {
			f.report(f.finding(malformedEpilog, 0, "epilog %d has the pair %s, %s in the order of the pops; the order of the pushes is meant", i, op.Reg, op.Reg2).as(Warning))
		}
	}
	if i == 0 {
		return
	}
	before := &f.info.Epilogs[i-1]
	if e.Offset == before.Offset || e.Offset < before.Offset != (e.Offset < 0) {
		f.flag(malformedEpilog, 0, "epilog %d is out of order: offsets ascend from the start, or descend from the end", i)
	}
	if e.Layout.Inherited && (e.ToParent != before.ToParent || e.Layout.Large != before.Layout.Large) {
		f.report(f.finding(malformedEpilog, 0, "epilog %d inherits its operations, but does not repeat their flags", i).as(Warning))
	}
}
