package verify

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// This file checks records by themselves, without their code.

const (
	handlerFlags = xdata.FlagExceptionHandler | xdata.FlagUnwindHandler
	// noFrameReg is what the header of version 1 or 2 holds if there is no frame register.
	noFrameReg = xdata.RAX

	wordSize      = 8
	xmmSize       = 16
	maxAllocSmall = 128
	maxAllocLarge = wordSize * math.MaxUint16
)

// checkRecord checks the form of the record of entry i, and notes where its function starts.
func (w *worker) checkRecord(i int) {
	entry, state, fragment := w.table.Entries()[i], &w.entries[i], &w.record
	state.primary = i
	err := fragment.Load(w.table, entry)
	if err == nil {
		err = fragment.BodyErr()
	}
	if err != nil {
		state.malformed = true
		w.report(ruleFor(err).at(entry.Begin, entry.Begin, "%v", err))
		return
	}
	// An indirect entry borrows its record, which is checked with the entry that owns it.
	if _, indirect := entry.Indirect(); !indirect {
		f := form{w, fragment, &fragment.Chain[0].Info}
		f.checkHeader()
		f.checkFrameRegister()
		f.checkChain()
		f.checkOps()
		f.checkEpilogs()
	}
	state.startsFunction = fragment.StartsFunction()
	if primary, found := w.table.Search(fragment.Primary().Begin); found {
		state.primary = primary
	}
}

// gatherFragments notes which entries make up a function, once all records are checked.
func (c *checker) gatherFragments() {
	for i, entry := range c.table.Entries() {
		if state := &c.entries[i]; state.primary != i && !state.malformed {
			c.entries[state.primary].fragments = append(c.entries[state.primary].fragments, entry)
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

// A form checks the record of one entry.
type form struct {
	*worker
	*table.Fragment
	info *xdata.Info
}

func (f *form) codeSize() uint32 { return f.Entry.End - f.Entry.Begin }

// finding makes a finding at an offset in the fragment, or at its last byte if the offset lies beyond that.
func (f *form) finding(r Rule, offset uint16, format string, args ...any) Finding {
	return r.at(f.Entry.Begin, f.Entry.Begin+min(uint32(offset), f.codeSize()-1), format, args...)
}

// flag reports a finding, unless the entry has one by that rule.
func (f *form) flag(r Rule, offset uint16, format string, args ...any) {
	for _, earlier := range slices.Backward(f.findings) {
		if earlier.Function != f.Entry.Begin {
			break
		}
		if earlier.Rule == r.Name && earlier.Severity == r.Severity {
			return
		}
	}
	f.report(f.finding(r, offset, format, args...))
}

func (f *form) checkHeader() {
	info := f.info
	if f.Entry.UnwindInfo%4 != 0 {
		f.flag(misalignedRecord, 0, "the record is at %#x", f.Entry.UnwindInfo)
	}
	reserved := info.Flags &^ (handlerFlags | xdata.FlagChained)
	if info.Version == 3 {
		reserved &^= xdata.FlagLarge
	}
	// With nothing after the slots, the pad is not part of the record, and other data may lie there.
	ownsPad := info.IsChained() || info.HasHandler()
	switch {
	case reserved != 0:
		f.flag(reservedField, 0, "the reserved flags %#x are set", uint8(reserved))
	case ownsPad && info.Layout.Pad != 0:
		f.flag(reservedField, 0, "the pad slot holds %#x", info.Layout.Pad)
	case info.FrameReg == noFrameReg && info.FrameOffset != 0:
		f.flag(reservedField, 0, "there is a frame offset of %d, but no frame register", info.FrameOffset)
	}
	if uint32(info.PrologSize) > f.codeSize() {
		f.flag(prologSize, 0, "the prolog has %d bytes, and the whole fragment %d", info.PrologSize, f.codeSize())
	}
	if info.HasHandler() && !f.mayBeHandler(info.Handler) {
		f.flag(badAddress, 0, "the handler at %#x is not in a section of code", info.Handler)
	}
}

func (c *checker) mayBeHandler(rva uint32) bool {
	switch {
	case c.file == nil:
		// Generated code may have its handler in any module.
		return true
	case c.file.Object && c.file.SectionAt(rva) == nil:
		// An undefined symbol, such as __C_specific_handler, lies in no section. Zero is a missing relocation.
		return rva != 0
	}
	return c.file.Executable(rva)
}

func (f *form) checkFrameRegister() {
	info := f.info
	set := false
	for _, op := range info.Ops {
		if !setsFrame(op) {
			continue
		}
		headerHasNone := info.Version < 3 && op.Reg == noFrameReg
		if set || headerHasNone || op.Reg == xdata.RSP {
			f.flag(frameHeader, op.Offset,
				"SET_FPREG needs one frame register, set once, and neither rax nor rsp; it has %s", op.Reg)
		}
		set = true
	}
	// A chained record repeats the register that its primary sets.
	if !set && info.FrameReg != noFrameReg && !info.IsChained() {
		f.flag(frameHeader, 0, "the header names %s as frame register, but no SET_FPREG sets it", info.FrameReg)
	}
}

func (f *form) checkChain() {
	info, primary := f.info, &f.Primary().Info
	if !info.IsChained() {
		return
	}
	if info.Flags&handlerFlags != 0 {
		f.flag(chainedHandler, 0, "the flags are %#x; Windows follows the chain and ignores the handler", uint8(info.Flags))
	}
	if parent := info.Chained; parent.Begin >= parent.End || !f.table.Executable(parent.Begin) {
		f.flag(badAddress, 0, "the parent, from %#x to %#x, is not code", parent.Begin, parent.End)
	}
	// Version 3 has no frame in its header, and lets a chained fragment have any operation.
	if info.Version == 3 || primary.Version == 3 {
		return
	}
	// A fragment that sets a frame register of its own is not documented, but Windows goes by its header.
	setsOwn := slices.ContainsFunc(info.Ops, setsFrame) && primary.FrameReg == noFrameReg
	savesByRSP := info.FrameReg == noFrameReg && slices.ContainsFunc(info.Ops, saves)
	switch {
	case setsOwn, info.FrameReg == primary.FrameReg && info.FrameOffset == primary.FrameOffset:
	case savesByRSP:
		f.flag(undocumentedForm, 0, "its saves count from rsp, and the primary's frame is %s", frameText(primary))
	default:
		f.flag(chainedFrame, 0, "its frame is %s, and the primary's is %s", frameText(info), frameText(primary))
	}
	for _, op := range info.Ops {
		if !saves(op) {
			f.flag(chainedPush, op.Offset, "it has %s, where only saves are documented", f.name(op))
		}
	}
}

func frameText(info *xdata.Info) string {
	if info.FrameReg == noFrameReg {
		return "none"
	}
	return fmt.Sprintf("%s at %#x", info.FrameReg, info.FrameOffset)
}

func (f *form) name(op xdata.Op) string { return op.Kind.Name(f.info.Version) }

// checkOps goes through the operations in the order in which the prolog runs.
func (f *form) checkOps() {
	var (
		previous  uint16
		allocated bool
		firstSave *xdata.Op
	)
	for i, op := range slices.Backward(f.info.Ops) {
		if op.Offset < previous {
			f.flag(codeOrder, op.Offset,
				"%s at offset %d is stored before an operation at %d", f.name(op), op.Offset, previous)
		}
		previous = op.Offset
		if op.Offset > f.info.PrologSize {
			f.flag(prologSize, op.Offset,
				"%s is at offset %d, and the prolog ends at %d", f.name(op), op.Offset, f.info.PrologSize)
		}
		switch {
		case pushes(op) && allocated:
			f.flag(pushOrder, op.Offset, "%s is pushed after an allocation", op.Reg)
		case allocates(op) && op.Value > wordSize:
			// One word does not count: that is how "pushfq" or clang's "push rax" is described.
			allocated = true
		case saves(op) && firstSave == nil:
			firstSave = &f.info.Ops[i]
		case op.Kind == xdata.SetFrame && firstSave != nil && firstSave.Offset < op.Offset:
			f.flag(saveBeforeFrame, firstSave.Offset,
				"%s is saved at offset %d, and %s is set at %d", firstSave.Reg, firstSave.Offset, op.Reg, op.Offset)
		}
		f.checkOperand(op)
	}
}

// isAligned reports whether the slot of an XMM register lies at a multiple of 16, as the frame address does.
func (f *form) isAligned(reg xdata.Reg) bool {
	save, _ := f.Body().Find(reg)
	save = f.Body().FromCFA(save)
	return save.Base == rule.CFA && save.Offset%xmmSize == 0
}

func (f *form) checkOperand(op xdata.Op) {
	unit := uint32(wordSize)
	if op.Kind == xdata.SaveXMMFar {
		unit = xmmSize
	}
	switch {
	case op.Kind == xdata.SaveXMMFar && op.Value%xmmSize == wordSize && f.isAligned(op.Reg):
		// The slot is aligned and RSP is not. Windows adds the offset as it is.
		harmless := misalignedOffset
		harmless.Severity = Warning
		f.flag(harmless, op.Offset, "%s has %#x, which is not a multiple of 16", f.name(op), op.Value)
	case (saves(op) || allocates(op)) && op.Value%unit != 0:
		f.flag(misalignedOffset, op.Offset, "%s has %#x, which is not a multiple of %d", f.name(op), op.Value, unit)
	case op.Kind == xdata.AllocLarge && op.Value <= maxAllocSmall,
		op.Kind == xdata.AllocHuge && op.Value <= maxAllocLarge:
		f.flag(longEncoding, op.Offset,
			"%d bytes are allocated with a %d-byte %s", op.Value, op.Kind.Size(f.info.Version), f.name(op))
	case op.Kind == xdata.SetFrame && op.Reg != noFrameReg && op.Reg != xdata.RSP && !op.Reg.Nonvolatile():
		f.flag(undocumentedForm, op.Offset, "the frame register %s is volatile", op.Reg)
	case saves(op) && op.Reg == xdata.RSP:
		f.flag(undocumentedForm, op.Offset, "rsp is restored from the stack")
	case op.Kind == xdata.SetFrameLarge:
		finding := f.finding(unsupportedOperation, op.Offset, "%s is CoreCLR's own, and Windows refuses it", f.name(op))
		f.report(finding.as(Error))
	case op.Kind == xdata.LegacySaveXMM, op.Kind == xdata.LegacySaveXMMFar, op.Kind == xdata.Spare:
		f.flag(unsupportedOperation, op.Offset, "unwinders skip %s", f.name(op))
	case op.Kind == xdata.SetFrame:
		// MSVC fills this operation's info field, so that it need not be zero.
	case op.Unused != 0:
		f.flag(reservedField, op.Offset, "the info field of %s is %d; expected 0 or 1", f.name(op), op.Unused)
	}
}
