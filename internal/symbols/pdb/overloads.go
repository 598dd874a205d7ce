package pdb

import "math/bits"

// This file finds the procedures of one name, through the hash table of global names.

const (
	symProcRef      = 0x1125
	symLocalProcRef = 0x1127

	globalBuckets = 4096
	maxInBucket   = 1 << 12 // that are read
)

// isOverloaded reports whether procedures with a name differ in their parameters.
// The static functions of other compilands do not count.
func (u *compiland) isOverloaded(name string) bool {
	overloaded, ok := u.overloaded[name]
	if !ok {
		overloaded = u.findOverload(name)
		if u.overloaded == nil {
			u.overloaded = map[string]bool{}
		}
		u.overloaded[name] = overloaded
	}
	return overloaded
}

func (u *compiland) findOverload(name string) bool {
	const entrySize = 8
	d, first := &u.file.dbi, ""
	for entries := d.bucketOf(name); len(entries) >= entrySize; entries = entries[entrySize:] {
		r, err := d.symbols.record(le.Uint32(entries) - 1)
		if err != nil || (r.kind != symProcRef && r.kind != symLocalProcRef) {
			continue
		}
		r.Skip(4)
		offset, index := r.U32(), int(r.U16())-1
		if string(r.CString()) != name || index < 0 || index >= len(d.compilands) {
			continue
		}
		home := d.compilands[index].stream
		if r.kind == symLocalProcRef && home != u.streamNumber {
			continue
		}
		r, err = u.file.msf.stream(uint32(home)).record(offset)
		if err != nil {
			continue
		}
		procedure, _ := u.readScope(&r)
		list := u.file.parameters(procedure.typ)
		if first == "" {
			first = list
		} else if list != "" && list != first {
			return true
		}
	}
	return false
}

// bucketOf returns the entries that may have a name, or nil. The table is a header,
// all entries, a bit for each bucket that has some, and where each of those starts.
func (d *dbi) bucketOf(name string) []byte {
	const headerSize, bitmapSize = 16, globalBuckets/8 + 4
	const entrySize, startUnit = 8, 12 // starts count entries as they were in a 32-bit linker's memory
	header, err := d.globals.copy(0, headerSize)
	if err != nil {
		return nil
	}
	entriesSize, bucketsSize := le.Uint32(header[8:]), le.Uint32(header[12:])
	table, err := d.globals.copy(headerSize+entriesSize, min(bucketsSize, bitmapSize+4*globalBuckets))
	if err != nil || len(table) < bitmapSize {
		return nil
	}
	bucket := hashName(name) % globalBuckets
	own, bit := table[bucket/8], byte(1)<<(bucket%8)
	before := bits.OnesCount8(own & (bit - 1))
	for _, b := range table[:bucket/8] {
		before += bits.OnesCount8(b)
	}
	starts := table[min(bitmapSize+4*before, len(table)):]
	if own&bit == 0 || len(starts) < 4 {
		return nil
	}
	first, end := le.Uint32(starts)/startUnit, entriesSize/entrySize
	if len(starts) >= 8 {
		end = le.Uint32(starts[4:]) / startUnit
	}
	// With a damaged table, names only lack their parameters.
	entries, _ := d.globals.copy(headerSize+first*entrySize, min(end-first, maxInBucket)*entrySize)
	return entries
}
