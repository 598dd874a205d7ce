// Package table looks up a function table and interprets its unwind operations
// as Windows does. It is the one place that gives those operations a meaning.
package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

// Limits on links that a file can make endless.
const (
	MaxChainDepth  = 32 // Windows' own limit
	maxIndirection = 8
)

// ErrChain is the cause of an error about a chain that is circular or too deep.
var ErrChain = errors.New("the chain has no end")

// A Table finds the entry for an address. It is immutable.
type Table struct {
	Image
	Sectioned
	entries []xdata.Function
	index   index
}

// AsStored returns a table that searches the entries in their stored order. Like
// Windows, it misses some if they are unsorted.
func AsStored(image Image) *Table { return newTable(image, image.Functions()) }

// Sorted returns a table that finds every entry.
func Sorted(image Image) *Table {
	entries := image.Functions()
	x, isSound := indexOf(entries)
	if !isSound {
		entries = slices.DeleteFunc(slices.Clone(entries), func(f xdata.Function) bool { return f.Begin >= f.End })
		slices.SortStableFunc(entries, func(a, b xdata.Function) int { return cmp.Compare(a.Begin, b.Begin) })
		x, _ = indexOf(entries) // there is none if entries overlap
	}
	t := newTable(image, entries)
	t.index = x
	return t
}

// Entries returns the entries in the order of the search.
func (t *Table) Entries() []xdata.Function { return t.entries }

// Search returns the index of the entry that holds rva or, with false, of the first entry after rva.
func (t *Table) Search(rva uint32) (int, bool) {
	low, high := t.index.narrow(rva, len(t.entries))
	for low <= high {
		middle := (low + high) / 2
		switch {
		case rva < t.entries[middle].Begin:
			high = middle - 1
		case rva >= t.entries[middle].End:
			low = middle + 1
		default:
			return middle, true
		}
	}
	return low, false
}

// Lookup returns the entry that holds rva.
func (t *Table) Lookup(rva uint32) (xdata.Function, bool) {
	if i, ok := t.Search(rva); ok {
		return t.entries[i], true
	}
	return xdata.Function{}, false
}

// Gap returns the widest range around rva that has no entry. The table must be sorted.
func (t *Table) Gap(rva uint32) (begin, end uint32) {
	begin, end = 0, ^uint32(0)
	i, _ := t.Search(rva)
	if i > 0 {
		begin = min(rva, t.entries[i-1].End)
	}
	if i < len(t.entries) {
		end = max(rva, t.entries[i].Begin)
	}
	return begin, end
}

// Direct returns the entry that an indirect one stands for, and any other as it is.
func Direct(image Image, entry xdata.Function) (xdata.Function, error) {
	for range maxIndirection {
		rva, indirect := entry.Indirect()
		if !indirect {
			return entry, nil
		}
		var ok bool
		entry, ok = xdata.DecodeFunction(image.Bytes(rva))
		if !ok {
			return entry, fmt.Errorf("the indirect entry at %#x is outside the image's data", rva)
		}
	}
	return entry, fmt.Errorf("%w: indirect entries lead on for more than %d steps", ErrChain, maxIndirection)
}

// A Record is a direct entry with its decoded unwind data.
type Record struct {
	xdata.Function
	Info xdata.Info
	Size int // of the stored record, without handler data
}

// Read decodes the record of a direct entry into r.
func (r *Record) Read(image Image, entry xdata.Function) (err error) {
	r.Function = entry
	data := image.Bytes(entry.UnwindInfo)
	if data == nil || entry.UnwindInfo == 0 {
		return fmt.Errorf("the unwind record at %#x is outside the image's data", entry.UnwindInfo)
	}
	r.Size, err = r.Info.Decode(data)
	if err != nil {
		return fmt.Errorf("the unwind record at %#x: %w", entry.UnwindInfo, err)
	}
	return nil
}

// endOfProlog returns the offset of the prolog's end. Wine has operations that lie past the size that its header has.
func (r *Record) endOfProlog() uint32 {
	end := r.Info.PrologSize
	for _, op := range r.Info.Ops {
		end = max(end, op.Offset)
	}
	return uint32(end)
}

// HandlerData returns the RVA of the handler's data.
func (r *Record) HandlerData() uint32 { return r.UnwindInfo + uint32(r.Size) }

// Primary returns the entry at the end of an entry's chain, where its function starts.
func Primary(image Image, entry xdata.Function) (xdata.Function, error) {
	for range MaxChainDepth + 1 {
		var err error
		entry, err = Direct(image, entry)
		if err != nil {
			return entry, err
		}
		parent, chained := peekParent(image.Bytes(entry.UnwindInfo))
		if !chained {
			return entry, nil
		}
		entry = parent
	}
	return entry, errChainTooDeep
}

var errChainTooDeep = fmt.Errorf("%w within %d parents", ErrChain, MaxChainDepth)

// peekParent finds a chained entry without decoding the operations. It lies at the same place in all versions.
func peekParent(record []byte) (xdata.Function, bool) {
	const headerSize, versionBits, slotSize = 4, 3, 2
	if len(record) < headerSize {
		return xdata.Function{}, false
	}
	flags, slots := xdata.Flags(record[0]>>versionBits), int(record[2])
	if flags&xdata.FlagChained == 0 {
		return xdata.Function{}, false
	}
	padding := slots % 2
	parentAt := headerSize + slotSize*(slots+padding)
	return xdata.DecodeFunction(record[min(len(record), parentAt):])
}
