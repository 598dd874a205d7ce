package jit

import (
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// A Piece is a range of code with its record.
type Piece struct {
	Begin, End uint32 // offsets in the code
	// Info is the record. If it is chained, it lacks its parent's entry, which [Table.AddPieces] fills in.
	Info xdata.Info
	// Parent is the index of the piece that it is chained to, if it is. If that one is chained, it is an earlier one.
	Parent int
	// Undocumented names the forms in its function's records that Windows accepts, but does not document.
	Undocumented []string
}

// Derive works out the records of finished code from its instructions, for [Table.AddPieces].
//
// Starts are the offsets of its functions; the default is one at 0. What they call
// directly within the code is described too. A function gets one piece if one record is
// true at all its instructions, and otherwise several. A leaf needs none, and gets none.
//
// It fails if some code cannot be followed, or if no record can be true of it.
func Derive(code []byte, starts ...uint32) ([]Piece, error) {
	if len(code) > maxCode {
		return nil, fmt.Errorf("the code has %d bytes, and the limit is %d; derive it in parts", len(code), maxCode)
	}
	if len(starts) == 0 {
		starts = []uint32{0}
	}
	faults := make([]repair.Fault, len(starts))
	for i, start := range starts {
		if uint64(start) >= uint64(len(code)) {
			return nil, fmt.Errorf("no function can start at %#x of %#x bytes of code", start, len(code))
		}
		faults[i].Function = codeAt + start
	}
	t := table.Sorted(buffer(code))
	plan := repair.Make(t, faults, repair.Options{})
	var errs []error
	for _, left := range plan.Left {
		errs = append(errs, fmt.Errorf("the code at %#x: %s. %s", left.Address-codeAt, left.Reason, left.Mend))
	}
	var pieces []Piece
	for _, r := range plan.Repairs {
		first := len(pieces)
		for _, e := range r.Add {
			pieces = append(pieces, Piece{e.Begin - codeAt, e.End - codeAt, e.Info, first + e.Parent, r.Forms.Names()})
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return pieces, nil
}

// A buffer is code with no entries. It lies at codeAt, so that a call to the code before it has a target.
type buffer []byte

const codeAt, maxCode = 1 << 31, 1 << 30

func (buffer) Functions() []xdata.Function { return nil }

func (b buffer) Bytes(rva uint32) []byte {
	if rva-codeAt >= uint32(len(b)) {
		return nil
	}
	return b[rva-codeAt:]
}

// AddPieces adds the pieces of code that lies at an offset in the region, and returns
// their entries in the same order. If it fails, it leaves none of them in the table.
func (t *Table) AddPieces(offset uint32, pieces []Piece) ([]xdata.Function, error) {
	t.generation.Add(1) // the code is new even if it is all leaves
	entries := make([]xdata.Function, len(pieces))
	for _, chained := range []bool{false, true} { // parents first
		for i, piece := range pieces {
			if piece.Info.IsChained() != chained {
				continue
			}
			var err error
			entries[i], err = t.addPiece(offset, piece, entries)
			if err != nil {
				for _, added := range slices.DeleteFunc(entries, func(e xdata.Function) bool { return e.End == 0 }) {
					err = errors.Join(err, t.Remove(added.Begin))
				}
				return nil, fmt.Errorf("piece %d: %w", i, err)
			}
		}
	}
	return entries, nil
}

func (t *Table) addPiece(offset uint32, piece Piece, entries []xdata.Function) (xdata.Function, error) {
	if uint64(offset)+uint64(max(piece.Begin, piece.End)) > uint64(t.recordsAt) {
		return xdata.Function{}, fmt.Errorf("at offset %#x it passes the end of the code, %#x", offset, t.recordsAt)
	}
	if piece.Info.IsChained() {
		if piece.Parent < 0 || piece.Parent >= len(entries) || entries[piece.Parent].End == 0 {
			return xdata.Function{}, fmt.Errorf("its parent, %d, is no piece that has been added", piece.Parent)
		}
		piece.Info.Chained = entries[piece.Parent]
	}
	record, err := piece.Info.Append(nil)
	if err != nil {
		return xdata.Function{}, err
	}
	return t.Add(offset+piece.Begin, offset+piece.End, record)
}
