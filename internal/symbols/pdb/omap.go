package pdb

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// An omap is sorted pairs of RVAs: where a block is in one image, and where in the other. An empty one moves nothing.
type omap []byte

// isSomewhere reports whether a block is in the other image too. BBT marks one that is not by 0, Syzygy by the top bit.
func isSomewhere(to uint32) bool { return to != 0 && to < 1<<31 }

func (m omap) len() int { return len(m) / 8 }

func (m omap) block(i int) (from symbol.Range, to uint32) {
	from = symbol.Range{Begin: le.Uint32(m[8*i:]), End: ^uint32(0)}
	if i+1 < m.len() {
		from.End = le.Uint32(m[8*i+8:])
	}
	return from, le.Uint32(m[8*i+4:])
}

func (m omap) translate(rva uint32) (uint32, bool) {
	i := sort.Search(m.len(), func(i int) bool { return le.Uint32(m[8*i:]) > rva }) - 1
	if i < 0 {
		return rva, m.len() == 0
	}
	from, to := m.block(i)
	return to + rva - from.Begin, isSomewhere(to)
}

// A move is a range of the original image, and one place in the final image that stands for it.
type move struct {
	symbol.Range
	to    uint32
	reach uint32 // the highest End of this move and those before it
}

// findMoves lists the moves by their original address. They come from the map to the original, since only that is
// complete: when a 2-byte jump grows to 5 or 6 bytes, or a jump is added, several blocks stand for the same bytes.
func (l *layout) findMoves() []move {
	var moves []move
	for i := range l.toOriginal.len() {
		final, original := l.toOriginal.block(i)
		if !isSomewhere(original) || final.Begin >= final.End {
			continue
		}
		size := min(final.End-final.Begin, ^original)
		if i == l.toOriginal.len()-1 { // the table gives it no end, but the other table does
			size = min(size, l.fromOriginal.endOfBlock(original)-original)
		}
		moves = append(moves, move{Range: symbol.Range{Begin: original, End: original + size}, to: final.Begin})
	}
	symbol.Sort(moves)
	var reach uint32
	for i := range moves {
		reach = max(reach, moves[i].End)
		moves[i].reach = reach
	}
	return moves
}

// endOfBlock returns where the next block after rva starts.
func (m omap) endOfBlock(rva uint32) uint32 {
	next := sort.Search(m.len(), func(i int) bool { return le.Uint32(m[8*i:]) > rva })
	if next == m.len() {
		return ^uint32(0)
	}
	return le.Uint32(m[8*next:])
}

// movesOf returns the moves of a range, cut to it and in their final order. With an error, some are missing.
func (l *layout) movesOf(r symbol.Range) (found []move, err error) {
	const maxMoves = 1 << 14
	moves := l.moves()
	first := sort.Search(len(moves), func(i int) bool { return moves[i].reach > r.Begin })
	end := sort.Search(len(moves), func(i int) bool { return moves[i].Begin >= r.End })
	if end-first > maxMoves {
		end = first + maxMoves
		err = fmt.Errorf("the code at the original RVA %#x is in more than %d OMAP blocks, the limit", r.Begin, maxMoves)
	}
	for _, m := range moves[first:max(first, end)] {
		if part, ok := m.Clip(r); ok {
			found = append(found, move{Range: part, to: m.to + part.Begin - m.Begin})
		}
	}
	slices.SortFunc(found, func(a, b move) int { return cmp.Compare(a.to, b.to) })
	return found, err
}

// pieces returns a function as it lies in the final image. With an error, some are missing.
func (l *layout) pieces(f *symbol.Function) ([]*symbol.Function, error) {
	if l.toOriginal.len() == 0 {
		return []*symbol.Function{f}, nil
	}
	moves, err := l.movesOf(f.Range)
	var pieces []*symbol.Function
	for _, m := range moves {
		piece := f.Piece(m.Range, m.to-m.Begin)
		if last := len(pieces) - 1; last >= 0 && pieces[last].End == piece.Begin {
			extend(pieces[last], piece)
		} else {
			pieces = append(pieces, piece)
		}
	}
	return pieces, err
}

// extend adds to a piece the one that follows it.
func extend(piece, next *symbol.Function) {
	piece.End = next.End
	piece.Inlines = append(piece.Inlines, next.Inlines...)
	for _, line := range next.Lines {
		last := len(piece.Lines) - 1
		if last >= 0 && piece.Lines[last].End == line.Begin && piece.Lines[last].Position == line.Position {
			piece.Lines[last].End = line.End
		} else {
			piece.Lines = append(piece.Lines, line)
		}
	}
}
