package resolve

import (
	"iter"

	"github.com/unwind64/unwind64/internal/rules/rule"
)

// Parts divides Runs into parts of at least a size, which may be listed at the same time. Each has its
// own caches and its own limit on following code, so that what it yields does not depend on the others.
func (m *Image) Parts(begin, end, size uint32, onLimit func()) []iter.Seq[rule.Run] {
	var parts []iter.Seq[rule.Run]
	cutAt := func(to uint32) {
		from := begin
		parts = append(parts, func(yield func(rule.Run) bool) { m.fresh().Runs(from, to, onLimit)(yield) })
		begin = to
	}
	first, _ := m.Sorted.Search(begin)
	covered := begin // a run ends at the begin of any entry that no other overlaps
	for _, entry := range m.Sorted.Entries()[first:] {
		if entry.Begin >= end {
			break
		}
		if entry.Begin >= covered && entry.Begin-begin >= size {
			cutAt(entry.Begin)
		}
		covered = max(covered, entry.End)
	}
	cutAt(end)
	return parts
}

// fresh returns the same image with empty caches.
func (m *Image) fresh() *Image {
	return newImage(m.Sorted, m.stored)
}
