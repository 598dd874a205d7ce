package jit

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/unwind64/unwind64/xdata"
)

// A Table is the function table of one region of memory, which holds code at
// its start and the records after it. RVAs are offsets in the region. It is
// safe for concurrent use.
type Table struct {
	region     []byte
	recordsAt  uint32
	register   func(region []byte, functions []xdata.Function) (registration, error)
	generation atomic.Uint64

	mu        sync.Mutex
	records   recordStore
	functions []xdata.Function // sorted
	shared    bool             // Functions has handed them out, so they may only be appended to
	system    registration
	diverged  bool     // the entries that Windows knows are no longer the first of functions
	retired   []uint32 // the records of removed entries that Windows may still read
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
	records := newRecordStore(region, recordsAt)
	return &Table{region: region, recordsAt: recordsAt, register: register, records: records}, nil
}

// Add describes the code from begin up to end by a record, which includes its
// handler's data. Functions may come in any order, and equal records are stored
// once. It returns the entry, to which a later fragment can be chained.
func (t *Table) Add(begin, end uint32, record []byte) (xdata.Function, error) {
	if begin >= end || end > t.recordsAt {
		return xdata.Function{}, fmt.Errorf("the function from %#x to %#x is not within the code, which ends at %#x",
			begin, end, t.recordsAt)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	i, _ := t.search(begin)
	for _, other := range t.functions[max(i-1, 0):min(i+1, len(t.functions))] {
		if other.Begin < end && begin < other.End {
			return xdata.Function{}, fmt.Errorf("the function from %#x to %#x overlaps the one from %#x to %#x",
				begin, end, other.Begin, other.End)
		}
	}
	rva, err := t.records.acquire(record)
	if err != nil {
		return xdata.Function{}, fmt.Errorf("the record of the function at %#x: %w", begin, err)
	}
	entry := xdata.Function{Begin: begin, End: end, UnwindInfo: rva}
	t.willChangeAt(i)
	t.functions = slices.Insert(t.functions, i, entry)
	return entry, nil
}

// Remove takes out the function that starts at begin, so that other code can
// take its place. No thread may have a frame in it. Each chained fragment is an
// entry of its own, and is removed separately, in any order.
//
// Windows knows the function until the next [Table.Register]. The space of its
// record is reused after that, once no other entry or chained record needs it.
func (t *Table) Remove(begin uint32) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	i, found := t.search(begin)
	if !found {
		return fmt.Errorf("no function begins at %#x", begin)
	}
	t.willChangeAt(i)
	t.retired = append(t.retired, t.functions[i].UnwindInfo)
	t.functions = slices.Delete(t.functions, i, i+1)
	if !t.diverged {
		t.releaseRetired() // Windows never knew this entry
	}
	return nil
}

func (t *Table) search(begin uint32) (index int, found bool) {
	return slices.BinarySearchFunc(t.functions, begin, func(f xdata.Function, rva uint32) int {
		return cmp.Compare(f.Begin, rva)
	})
}

// willChangeAt prepares for an entry to come or go at an index.
func (t *Table) willChangeAt(i int) {
	if t.shared && i < len(t.functions) {
		t.functions, t.shared = slices.Clone(t.functions), false
	}
	if i < t.system.count {
		t.diverged = true
	}
	t.generation.Add(1)
}

func (t *Table) releaseRetired() {
	for _, rva := range t.retired {
		t.records.release(rva)
	}
	t.retired = t.retired[:0]
}

// Generation returns a number that each Add and Remove raises. By it, an
// unwind.Module follows the table.
func (t *Table) Generation() uint64 { return t.generation.Load() }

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
// after Add or Remove, before the new code runs; that is cheapest if functions
// were only added, above all earlier ones.
//
// The region must not overlap that of another registered table.
// Anywhere but on x64 Windows, the error is errors.ErrUnsupported.
func (t *Table) Register() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.system.count > 0 && !t.diverged && t.system.grow(t.functions) {
		return nil
	}
	// The new table goes in before the old one goes out, so that no moment has neither.
	next, err := t.register(t.region, t.functions)
	if err != nil {
		return fmt.Errorf("registering a function table: %w", err)
	}
	return t.replaceRegistration(next)
}

// Unregister undoes Register. Call it before the region is freed.
func (t *Table) Unregister() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.replaceRegistration(registration{})
}

// replaceRegistration withdraws what Windows knew, and frees the records that only it needed.
func (t *Table) replaceRegistration(next registration) error {
	err := t.system.remove()
	t.system, t.diverged = next, false
	t.releaseRetired()
	return err
}
