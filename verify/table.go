package verify

import (
	"bytes"
	"errors"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// checkTable checks the entries as a list.
func (w *worker) checkTable(stored []xdata.Function) {
	const stepsPerByte, leastSteps = 16, 1 << 23
	if w.file != nil {
		for _, warning := range w.file.Warnings {
			if finding := damagedFile.at(0, 0, "%v", warning); errors.Is(warning, pecoff.ErrCutShort) {
				w.report(finding)
			} else {
				w.report(finding.as(Warning))
			}
		}
	}
	if w.file == nil || !w.file.Object { // the linker sorts those
		w.checkOrder(stored)
	}
	for _, entry := range stored {
		if entry.Begin > entry.End {
			w.report(badAddress.at(entry.Begin, entry.Begin, "the entry ends at %#x, before it begins", entry.End))
		}
	}
	w.budget.Store(leastSteps)
	var before xdata.Function
	for i, entry := range w.table.Entries() {
		size := entry.End - entry.Begin
		switch {
		case entry.Begin < before.End:
			w.report(overlappingEntries.at(entry.Begin, entry.Begin, "the entry at %#x reaches to %#x, into this one", before.Begin, before.End))
		case !w.table.Executable(entry.Begin) || uint64(len(w.table.Bytes(entry.Begin))) < uint64(size):
			w.report(badAddress.at(entry.Begin, entry.Begin, "the %d bytes of the entry are not all in a section of code", size))
		default:
			w.budget.Add(stepsPerByte * int64(size))
			before = entry
			continue
		}
		w.entries[i].broken = true
	}
}

func (w *worker) checkOrder(stored []xdata.Function) {
	var descents []int
	for i := 1; i < len(stored); i++ {
		if stored[i].Begin < stored[i-1].Begin {
			descents = append(descents, i)
		}
	}
	if len(descents) == 0 {
		return
	}
	asStored := table.AsStored(w.table.Image)
	for _, entry := range w.table.Entries() {
		if found, _ := asStored.Lookup(entry.Begin); found != entry {
			w.missed = append(w.missed, entry.Begin)
		}
	}
	first := stored[descents[0]]
	w.report(unsortedTable.at(first.Begin, first.Begin, "entry %d begins below the one before it, at %#x; the order breaks in %d places, and Windows' search misses %d of %d entries",
		descents[0], stored[descents[0]-1].Begin, len(descents), len(w.missed), len(stored)))
}

// builtByGo reports whether a file has the marks of Go's linker, and so code in Go's
// calling convention. That preserves only RBP, aligns the stack to 8, and checks it for room by itself.
func builtByGo(file *pecoff.File) bool {
	const searched = 64 << 10
	return file != nil && slices.ContainsFunc(file.Sections, func(s pecoff.Section) bool {
		data := file.Bytes(s.RVA)
		return s.Name == ".symtab" || s.Name == ".data" && bytes.Contains(data[:min(len(data), searched)], []byte("\xff Go buildinf:"))
	})
}

// inGoABI reports whether a fragment has the only record that Go's compiler writes.
func (c *checker) inGoABI(f *table.Fragment) bool {
	ops := f.Chain[0].Info.Ops
	return c.goABI && len(ops) == 2 && ops[0].Kind == xdata.SetFrame && ops[1].Kind == xdata.PushReg && ops[1].Reg == xdata.RBP
}
