package fix

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// rewriteImage returns a copy of an image with a plan carried out and its table sorted, or data if nothing changes.
func rewriteImage(
	data []byte, f *pecoff.File, plan *repair.Plan, dropSignature bool,
) (fixed []byte, notes []string, err error) {
	if len(plan.Repairs) == 0 && isSearchable(f.Functions()) {
		return data, nil, nil
	}
	m, err := copyImage(data)
	if err != nil {
		return nil, nil, err
	}
	stored := m.directory(peExceptionDirectory)
	if int(stored.size/xdata.FunctionSize) != len(f.Functions()) {
		return nil, nil, fmt.Errorf("a part of the function table at %#x is not in the file", stored.at)
	}
	if m.directory(peCertificateDirectory).size != 0 {
		if !dropSignature {
			return nil, nil, errors.New("it is signed, and any change breaks the signature; " +
				"fix it before it is signed, or pass --drop-signature")
		}
		if err := m.removeSignature(); err != nil {
			return nil, nil, err
		}
	}
	if len(plan.Repairs) == 0 && !hasIndirectLinks(f) {
		err = m.sortTable(f)
	} else {
		err = m.addTable(f, plan)
	}
	if err != nil {
		return nil, nil, err
	}
	m.setChecksum()
	return m.data, m.notes, nil
}

// isSearchable reports whether a table is in order, with no empty entry that would lead a binary search astray.
func isSearchable(entries []xdata.Function) bool {
	for i := 1; i < len(entries); i++ {
		before, entry := entries[i-1], entries[i]
		hidesBefore := entry.Begin >= entry.End && entry.Begin < before.End
		if entry.Begin < before.Begin || hidesBefore {
			return false
		}
	}
	return true
}

// hasIndirectLinks reports whether an entry or a chain names an entry by its address, which sorting would change.
func hasIndirectLinks(f *pecoff.File) bool {
	isIndirect := func(entry xdata.Function) bool {
		_, indirect := entry.Indirect()
		return indirect
	}
	t := table.AsStored(f)
	var fragment table.Fragment
	return slices.ContainsFunc(f.Functions(), func(entry xdata.Function) bool {
		_ = fragment.Load(t, entry) // a broken chain still has its first links
		return isIndirect(entry) || slices.ContainsFunc(fragment.Chain, func(r table.Record) bool {
			return r.Info.IsChained() && isIndirect(r.Info.Chained)
		})
	})
}

func appendEntries(data []byte, entries []xdata.Function) []byte {
	for _, entry := range entries {
		data = entry.Append(data)
	}
	return data
}

// sortTable sorts the table where it is, without its empty entries.
func (m *peImage) sortTable(f *pecoff.File) error {
	stored := m.directory(peExceptionDirectory)
	place := m.mapped(peSpan{stored.at, stored.size - stored.size%xdata.FunctionSize})
	if place == nil {
		return fmt.Errorf("the function table at %#x is in no section", stored.at)
	}
	clear(place)
	size := copy(place, appendEntries(nil, table.Sorted(f).Entries()))
	m.setDirectory(peExceptionDirectory, peSpan{stored.at, uint32(size)})
	return nil
}

// addTable puts the new records and the whole table in a new section. The old table
// and records stay as they are, so whatever points into them means what it did.
func (m *peImage) addTable(f *pecoff.File, plan *repair.Plan) error {
	rva := m.nextRVA()
	var content []byte
	var entries []xdata.Function
	removed := map[xdata.Function]bool{}
	for i := range plan.Repairs {
		r := &plan.Repairs[i]
		longer, added, err := r.Encode(content, uint32(rva))
		if err != nil {
			return fmt.Errorf("the new record of the function at %#x: %w", r.Function, err)
		}
		content, entries = longer, append(entries, added...)
		for _, entry := range r.Remove {
			removed[entry] = true
		}
	}
	for _, entry := range table.Sorted(f).Entries() {
		if !removed[entry] {
			entries = append(entries, entry)
		}
	}
	slices.SortStableFunc(entries, func(a, b xdata.Function) int { return cmp.Compare(a.Begin, b.Begin) })
	newTable := peSpan{uint32(rva) + uint32(len(content)), uint32(len(entries) * xdata.FunctionSize)}
	if err := m.addSection(appendEntries(content, entries)); err != nil {
		return err
	}
	m.setDirectory(peExceptionDirectory, newTable)
	if size := m.get(m.optional + peImageSizeField); size != f.Size() {
		m.notef("its size in memory grows from %#x to %#x, so its key in a symbol store changes; store the fixed file",
			f.Size(), size)
	}
	return nil
}
