package verify

import (
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/xdata"
)

// Function checks one generated function against its record. Addresses in the
// report are offsets in code. Calls and jumps may lead anywhere, and a handler
// is not looked at. For a chained record, use Check with a whole table.
func Function(code, record []byte) (*Report, error) {
	var info xdata.Info
	if _, err := info.Decode(record); err == nil && info.IsChained() {
		return nil, errors.New("a chained record cannot be checked without its parent")
	}
	if len(code) == 0 || len(code) >= loneRecordRVA {
		return nil, fmt.Errorf("the code has %d bytes; expected from 1 to %d", len(code), loneRecordRVA-1)
	}
	return Check(lone{code, record}, Options{})
}

// loneRecordRVA is where the record of a single function is put, above all of its code.
const loneRecordRVA = 1 << 30

// lone is the image of one function.
type lone struct{ code, record []byte }

func (l lone) Functions() []xdata.Function {
	return []xdata.Function{{End: uint32(len(l.code)), UnwindInfo: loneRecordRVA}}
}

func (l lone) Bytes(rva uint32) []byte {
	switch {
	case rva < uint32(len(l.code)):
		return l.code[rva:]
	case rva == loneRecordRVA:
		return l.record
	}
	return nil
}
