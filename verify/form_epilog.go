package verify

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

// This file checks the form of the epilogs that versions 2 and 3 list.

func (f *form) checkEpilogs() {
	f.checkEpilogCodes()
	for i := range f.info.Epilogs {
		e := &f.info.Epilogs[i]
		offset := e.Start(f.Entry) - f.Entry.Begin
		startsInBody := uint32(f.info.PrologSize) <= offset && offset < f.codeSize()
		switch {
		case !startsInBody || e.Size == 0 || e.Size > f.codeSize()-offset:
			f.flag(malformedEpilog, 0,
				"epilog %d, of %d bytes at offset %d, is not within the fragment's body", i, e.Size, int32(offset))
		case f.info.Version == 3:
			f.checkDescriptor(i, e)
			if i > 0 {
				f.checkSequence(i, &f.info.Epilogs[i-1], e)
			}
		}
	}
}

// checkEpilogCodes checks the codes of version 2. The decoder keeps them only if they are not the usual ones.
func (f *form) checkEpilogCodes() {
	// The first code has its flags in the top four bits. The lowest says that an epilog ends the fragment.
	const flagsShift, atEnd = 12, 1
	codes := f.info.Layout.EpilogSlots
	if len(codes) == 0 {
		return
	}
	reserved := (codes[0] >> flagsShift) &^ atEnd
	switch {
	case len(codes)%2 != 0:
		f.flag(malformedEpilog, 0,
			"there are %d epilog codes; Windows steps over them in pairs, and so swallows the operation after them",
			len(codes))
	case reserved != 0:
		f.flag(reservedField, 0, "the first epilog code has the reserved flags %#x", reserved)
	}
}

// checkDescriptor checks epilog i of version 3.
func (f *form) checkDescriptor(i int, e *xdata.Epilog) {
	if e.Layout.Reserved {
		f.flag(reservedField, 0, "epilog %d has the reserved flag", i)
	}
	if e.ToParent && !f.info.IsChained() {
		f.flag(malformedEpilog, 0, "epilog %d returns to the parent fragment, but the record is not chained", i)
	}
	ascending := slices.IsSortedFunc(e.Ops, func(a, b xdata.Op) int { return cmp.Compare(a.Offset, b.Offset) })
	if last := e.Ops[len(e.Ops)-1]; !ascending || uint32(last.Offset) >= e.Size {
		f.flag(malformedEpilog, 0, "the operations of epilog %d are not in order before its last instruction", i)
	}
	for _, op := range e.Ops {
		f.checkOperand(op)
		if f.InPopOrder(op) {
			finding := f.finding(malformedEpilog, 0,
				"epilog %d has the pair %s, %s in the order of the pops; the order of the pushes is meant", i, op.Reg, op.Reg2)
			f.report(finding.as(Warning))
		}
	}
}

// checkSequence checks epilog i of version 3 against the one that is stored before it.
func (f *form) checkSequence(i int, previous, e *xdata.Epilog) {
	inOrder := e.Offset > previous.Offset
	if fromEnd := e.Offset < 0; fromEnd {
		inOrder = e.Offset < previous.Offset
	}
	if !inOrder {
		f.flag(malformedEpilog, 0, "epilog %d is out of order: offsets ascend from the start, or descend from the end", i)
	}
	sameFlags := e.ToParent == previous.ToParent && e.Layout.Large == previous.Layout.Large
	if e.Layout.Inherited && !sameFlags {
		finding := f.finding(malformedEpilog, 0, "epilog %d inherits its operations, but does not repeat their flags", i)
		f.report(finding.as(Warning))
	}
}
