package verify

import (
	"errors"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// The budget of a check, in instructions that are followed.
const (
	leastSteps       = 1 << 23
	stepsPerByte     = 16  // of code that has an entry
	stepsPerFunction = 256 // that has none
)

// checkTable checks the entries as a list, and sets the budget by the code that they cover.
func (w *worker) checkTable(stored []xdata.Function) {
	if w.file != nil {
		w.checkFile()
	}
	// An object's entries may be in any order, since the linker sorts them.
	if w.file == nil || !w.file.Object {
		w.checkOrder(stored)
	}
	for _, entry := range stored {
		if entry.Begin > entry.End {
			w.report(badAddress.at(entry.Begin, entry.Begin, "the entry ends at %#x, before it begins", entry.End))
		}
	}
	w.budget.Store(leastSteps)
	var lastSound xdata.Function
	for i, entry := range w.table.Entries() {
		size := entry.End - entry.Begin
		inCode := w.table.Executable(entry.Begin) && uint64(len(w.table.Bytes(entry.Begin))) >= uint64(size)
		switch {
		case entry.Begin < lastSound.End:
			w.entries[i].malformed = true
			w.report(overlappingEntries.at(entry.Begin, entry.Begin,
				"the entry at %#x reaches to %#x, into this one", lastSound.Begin, lastSound.End))
		case !inCode:
			w.entries[i].malformed = true
			w.report(badAddress.at(entry.Begin, entry.Begin,
				"the %d bytes of the entry are not all in a section of code", size))
		default:
			w.budget.Add(stepsPerByte * int64(size))
			lastSound = entry
		}
	}
}

// checkFile reports what the file's reader has put up with. It is an error only if bytes are missing.
func (w *worker) checkFile() {
	for _, warning := range w.file.Warnings {
		finding := damagedFile.at(0, 0, "%v", warning)
		if !errors.Is(warning, pecoff.ErrCutShort) {
			finding = finding.as(Warning)
		}
		w.report(finding)
	}
}

// checkOrder gives an unsorted table one finding, and notes the entries that Windows' binary search misses.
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
			w.missedBySearch = append(w.missedBySearch, entry.Begin)
		}
	}
	first := descents[0]
	w.report(unsortedTable.at(stored[first].Begin, stored[first].Begin,
		"entry %d begins below the one before it, at %#x; the order breaks in %d places, "+
			"and Windows' search misses %d of %d entries",
		first, stored[first-1].Begin, len(descents), len(w.missedBySearch), len(stored)))
}
