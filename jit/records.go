package jit

import (
	"fmt"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/xdata"
)

// A recordStore owns the part of a region that holds records. It stores equal
// records once, and reuses the space of those that nothing refers to.
type recordStore struct {
	region  []byte
	size    int64  // of the part for records
	free    []span // in order, and none touches the next
	byBytes map[string]*storedRecord
	byRVA   map[uint32]*storedRecord
}

type span struct{ begin, end int64 }

type storedRecord struct {
	span
	bytes  string
	users  int           // entries, and records that are chained to it
	parent *storedRecord // the record that it is chained to
}

func alignRecord(offset int64) int64 { return (offset + 3) &^ 3 }

func newRecordStore(region []byte, recordsAt uint32) recordStore {
	return recordStore{
		region:  region,
		size:    int64(len(region)) - int64(recordsAt),
		free:    []span{{alignRecord(int64(recordsAt)), int64(len(region))}},
		byBytes: map[string]*storedRecord{},
		byRVA:   map[uint32]*storedRecord{},
	}
}

// acquire returns the RVA of a copy of record, which lasts until a matching release.
func (s *recordStore) acquire(record []byte) (uint32, error) {
	if stored, ok := s.byBytes[string(record)]; ok {
		stored.users++
		return uint32(stored.begin), nil
	}
	var info xdata.Info
	if _, err := info.Decode(record); err != nil {
		return 0, err
	}
	place, ok := s.allocate(int64(len(record)))
	if !ok {
		return 0, fmt.Errorf("the %d bytes for records are used up; "+
			"start them lower in the region, or use another table", s.size)
	}
	copy(s.region[place.begin:], record)
	stored := &storedRecord{span: place, bytes: string(record), users: 1}
	if parent, ok := s.byRVA[info.Chained.UnwindInfo]; ok && info.IsChained() {
		stored.parent = parent
		parent.users++
	}
	s.byBytes[stored.bytes] = stored
	s.byRVA[uint32(place.begin)] = stored
	return uint32(place.begin), nil
}

// release undoes one acquire. A record that goes lets go of its parent.
func (s *recordStore) release(rva uint32) {
	for stored := s.byRVA[rva]; stored != nil; stored = stored.parent {
		stored.users--
		if stored.users > 0 {
			return
		}
		delete(s.byBytes, stored.bytes)
		delete(s.byRVA, uint32(stored.begin))
		s.deallocate(stored.span)
	}
}

// allocate takes the lowest free space that is large enough.
func (s *recordStore) allocate(size int64) (span, bool) {
	i := slices.IndexFunc(s.free, func(hole span) bool { return hole.end-hole.begin >= size })
	if i < 0 {
		return span{}, false
	}
	hole := &s.free[i]
	taken := span{hole.begin, min(alignRecord(hole.begin+size), hole.end)}
	hole.begin = taken.end
	if hole.begin == hole.end {
		s.free = slices.Delete(s.free, i, i+1)
	}
	return taken, true
}

// deallocate frees a space, and joins it to free neighbours.
func (s *recordStore) deallocate(hole span) {
	next := sort.Search(len(s.free), func(i int) bool { return s.free[i].begin > hole.begin })
	from, to := next, next
	if next > 0 && s.free[next-1].end == hole.begin {
		hole.begin = s.free[next-1].begin
		from--
	}
	if next < len(s.free) && s.free[next].begin == hole.end {
		hole.end = s.free[next].end
		to++
	}
	s.free = slices.Replace(s.free, from, to, hole)
}
