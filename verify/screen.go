package verify

import "slices"

// passesScreen is examine for the usual function, of which there is nothing to report.
// It does nothing, and returns false, for any other.
func (w *worker) passesScreen(i int) bool {
	fragments, s := w.entries[i].fragments, &w.screen
	passes := !w.followsAll && s.Passes(w.table, w.table.Entries()[i], fragments)
	if !passes || slices.ContainsFunc(s.Left, w.isWithinEntry) {
		return false
	}
	w.entries[i].examined.Store(true)
	for _, fragment := range fragments {
		j, _ := w.table.Search(fragment.Begin)
		w.entries[j].examined.Store(true)
	}
	for _, rva := range s.Called {
		w.noteTarget(rva)
	}
	for _, rva := range s.Left {
		w.noteTarget(rva)
	}
	for _, rva := range s.Taken {
		w.noteCandidate(rva)
	}
	return true
}

// isWithinEntry reports whether a jump to an address is no tail call, and so must be followed.
func (c *checker) isWithinEntry(rva uint32) bool {
	i, listed := c.table.Search(rva)
	return listed && (rva != c.table.Entries()[i].Begin || !c.entries[i].startsFunction)
}
