package repair

import (
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// recordsAt is where an overlay has its records. No image is that large.
const recordsAt = 0xf000_0000

// An overlay is an image's code under another function table.
type overlay struct {
	*table.Table
	entries []xdata.Function
	records []byte
}

func (o *overlay) Functions() []xdata.Function { return o.entries }

func (o *overlay) Bytes(rva uint32) []byte {
	if offset := rva - recordsAt; offset < uint32(len(o.records)) { // a lower address wraps around
		return o.records[offset:]
	}
	return o.Table.Bytes(rva)
}

// tableOf returns a table that has only the new entries of a repair, or nil if they cannot be encoded.
func tableOf(t *table.Table, r *Repair) *table.Table {
	records, entries, err := r.Encode(nil, recordsAt)
	if err != nil {
		return nil
	}
	return table.Sorted(&overlay{t, entries, records})
}
