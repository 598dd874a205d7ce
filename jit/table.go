package jit

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/unwind64/unwind64/xdata"
)

// A Table is the function table of one region of memory, which holds code at
// its start and the records after it. RVAs are offsets in the region. It is
// safe for concurrent use.
type Table struct {
	region    []byte
	recordsAt uint32

	mu        sync.Mutex
	free      uint32 // where the next record goes
	records   map[string]uint32
	functions []xdata.Function // sorted
	shared    bool             // Functions has handed them out, so they may only be appended to
	system    registration
	reordered bool // an entry has come in below one that Windows knows
}

// NewTable returns an empty table. Code may lie below recordsAt; the rest of
// the region is the table's, and must be writable whenever Add is called.
func NewTable(region []byte, recordsAt uint32) (*Table, error) {
	switch {
	case uint64(len(region)) > math.MaxUint32:
		return nil, fmt.Errorf("the region has %d bytes, and RVAs reach 4 GiB; use several tables", len(region))
	case recordsAt == 0 || uint64(recordsAt) > uint64(len(region)):
		return nil, fmt.Errorf("the records cannot start at %#x of a region of %#x bytes", recordsAt, len(region))
	}
	return &Table{region: region, recordsAt: recordsAt, free: recordsAt, records: map[string]uint32{}}, nil
}

// Add describes the code from begin up to end by a record, which includes its
// handler's data. Functions may come in any order, and equal records are stored
// once. It returns the entry, to which a later fragment can be chained.
func (t *Table) Add(begin, end uint32, record []byte) (xdata.Function, error) {
	if begin >= end || end > t.recordsAt {
		return xdata.Function{}, fmt.Errorf("the function from %#x to %#x is not within the code, which ends at %#x", begin, end, t.recordsAt)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	i, _ := slices.BinarySearchFunc(t.functions, begin, func(f xdata.Function, rva uint32) int { return cmp.Compare(f.Begin, rva) })
	for _, other := range t.functions[max(i-1, 0):min(i+1, len(t.functions))] {
		if other.Begin < end && begin < other.End {
			return xdata.Function{}, fmt.Errorf("the function from %#x to %#x overlaps the one from %#x to %#x", begin, end, other.Begin, other.End)
		}
	}
	rva, err := t.place(record)
	if err != nil {
		return xdata.Function{}, fmt.Errorf("the record of the function at %#x: %w", begin, err)
	}
	entry := xdata.Function{Begin: begin, End: end, UnwindInfo: rva}
	if i < len(t.functions) && t.shared {
		t.functions, t.shared = slices.Clone(t.functions), false
	}
	t.functions = slices.Insert(t.functions, i, entry)
	t.reordered = t.reordered || i < t.system.count
	return entry, nil
}

func (t *Table) place(record []byte) (uint32, error) {
	if rva, ok := t.records[string(record)]; ok {
		return rva, nil
	}
	if _, err := new(xdata.Info).Decode(record); err != nil {
		return 0, err
	}
	at := (uint64(t.free) + 3) &^ 3
	if at+uint64(len(record)) > uint64(len(t.region)) {
		return 0, fmt.Errorf("the %d bytes for records are used up; start them lower in the region, or use another table", uint64(len(t.region))-uint64(t.recordsAt))
	}
	t.records[string(record)], t.free = uint32(at), uint32(at)+uint32(copy(t.region[at:], record))
	return uint32(at), nil
}

// Functions returns the entries so far, in order. The caller must not change them.
func (t *Table) Functions() []xdata.Function {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shared = true
	return slices.Clip(t.functions)
}

// Bytes returns the region from rva on, or nil past its end.
func (t *Table) Bytes(rva uint32) []byte {
	if uint64(rva) >= uint64(len(t.region)) {
		return nil
	}
	return t.region[rva:]
}

// Register tells Windows of the functions that have been added. Call it again
// after adding more, before they run; that is cheapest if they lie above all
// earlier ones. The region must not overlap that of another registered table.
// Anywhere but on x64 Windows, the error is errors.ErrUnsupported.
func (t *Table) Register() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.system.count > 0 && !t.reordered && t.system.grow(t.functions) {
		return nil
	}
	// The new table goes in before the old one goes out, so that no moment has neither.
	next, err := register(t.region, t.functions)
	if err != nil {
		return fmt.Errorf("registering a function table: %w", err)
	}
	t.system, next, t.reordered = next, t.system, false
	return next.remove()
}

// Unregister undoes Register. Call it before the region is freed.
func (t *Table) Unregister() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.system.remove()
}
