// Package symbol is the model that all sources of debug information share, and
// the ids by which an image, its PDB and its Breakpad file are matched and found.
package symbol

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// A Source is a PDB, DWARF or a Breakpad symbol file. Addresses are RVAs. It is safe for concurrent use.
type Source interface {
	// FunctionAt returns the piece of a function that holds rva, or nil.
	FunctionAt(rva uint32) (*Function, error)
	// Functions yields every piece, in any order. An error hides no other function.
	Functions() iter.Seq2[*Function, error]
	// LabelBefore returns the last public name at or before rva, if there is one.
	LabelBefore(rva uint32) (Label, bool)
	// LabelsAt returns the public names of exactly rva, up to MaxAtOneAddress.
	LabelsAt(rva uint32) []Label
	// Labels yields every public name of code.
	Labels() iter.Seq[Label]
}

// MaxAtOneAddress limits how many names of one address are read. Thousands of empty functions may share one.
const MaxAtOneAddress = 32

// A Label is a name whose extent is not known. It may be mangled.
type Label struct {
	Name     string
	RVA      uint32
	Function bool // it is known to name a function
	Folded   bool // it is known to be one of several functions there
}

// LabelBefore returns the first of the last labels at or before rva in a sorted list.
func LabelBefore(labels []Label, rva uint32) (Label, bool) {
	i := sort.Search(len(labels), func(i int) bool { return labels[i].RVA > rva })
	if i == 0 {
		return Label{}, false
	}
	return labels[sort.Search(i, func(j int) bool { return labels[j].RVA == labels[i-1].RVA })], true
}

// A Range is the addresses from Begin up to End.
type Range struct{ Begin, End uint32 }

// Contains reports whether rva lies in the range.
func (r Range) Contains(rva uint32) bool { return r.Begin <= rva && rva < r.End }

// Clip returns the part of r within other, and whether there is one.
func (r Range) Clip(other Range) (Range, bool) {
	r = Range{max(r.Begin, other.Begin), min(r.End, other.End)}
	return r, r.Begin < r.End
}

// Bounds returns r. It lets Find and Sort take any type that embeds a Range.
func (r Range) Bounds() Range { return r }

type bounded interface{ Bounds() Range }

// Sort puts items in order of address, and keeps the order of equal ones.
func Sort[T bounded](items []T) {
	slices.SortStableFunc(items, func(a, b T) int { return cmp.Compare(a.Bounds().Begin, b.Bounds().Begin) })
}

// Find returns the item of a sorted list that holds rva. Of several that start together, it takes the first.
func Find[T bounded](items []T, rva uint32) (found T, ok bool) {
	i := sort.Search(len(items), func(i int) bool { return items[i].Bounds().Begin > rva })
	if i == 0 {
		return found, false
	}
	first := sort.Search(i, func(j int) bool { return items[j].Bounds().Begin == items[i-1].Bounds().Begin })
	for _, item := range []T{items[first], items[i-1]} {
		if item.Bounds().Contains(rva) {
			return item, true
		}
	}
	return found, false
}

// StartingAt returns the items of a sorted list that start at rva, up to MaxAtOneAddress.
func StartingAt[T bounded](items []T, rva uint32) []T {
	items = items[sort.Search(len(items), func(i int) bool { return items[i].Bounds().Begin >= rva }):]
	items = items[:min(len(items), MaxAtOneAddress)]
	return items[:sort.Search(len(items), func(i int) bool { return items[i].Bounds().Begin > rva })]
}

// A Position is a place in the source. Line 0 means that there is none.
type Position struct {
	File string
	Line uint32
}

// A Function is one contiguous piece of a function.
type Function struct {
	Range
	Name       string
	Parameters string   // such as "(int) const", if the source keeps them apart from the name
	Folded     bool     // it is known to be one of several functions there
	Others     []string // of procedures that start there too, which may be aliases
	Lines      []Line   // in order; where calls are inlined, the innermost position
	Inlines    []Inline // each after the one that it is inlined in
}

// A Line is the position of a range of code.
type Line struct {
	Range
	Position
}

// An Inline is an inlined call.
type Inline struct {
	Depth      int // 0 if the function itself makes the call
	Name       string
	Parameters string // as in a Function
	Call       Position
	Ranges     []Range
}

func (in *Inline) contains(rva uint32) bool {
	return slices.ContainsFunc(in.Ranges, func(r Range) bool { return r.Contains(rva) })
}

// A Frame is a function and the position in it.
type Frame struct {
	Name string
	Position
}

// Frames returns what is active at rva: the inlined calls from the innermost out, and then the function.
func (f *Function) Frames(rva uint32) []Frame {
	frames := []Frame{{Name: f.Name + f.Parameters}}
	for _, inline := range f.Inlines {
		if inline.Depth == len(frames)-1 && inline.contains(rva) {
			frames[inline.Depth].Position = inline.Call
			frames = append(frames, Frame{Name: inline.Name + inline.Parameters})
		}
	}
	line, _ := Find(f.Lines, rva)
	frames[len(frames)-1].Position = line.Position
	slices.Reverse(frames)
	return frames
}

// Piece returns the part of f within r, moved by shift bytes.
func (f *Function) Piece(r Range, shift uint32) *Function {
	move := func(x Range) (Range, bool) {
		x, ok := x.Clip(r)
		return Range{x.Begin + shift, x.End + shift}, ok
	}
	piece := &Function{Name: f.Name, Parameters: f.Parameters, Folded: f.Folded, Others: f.Others}
	piece.Range, _ = move(f.Range)
	piece.Lines = Within(f.Lines, r)
	for i := range piece.Lines {
		piece.Lines[i].Range, _ = move(piece.Lines[i].Range)
	}
	for _, inline := range f.Inlines {
		var ranges []Range
		for _, x := range inline.Ranges {
			if x, ok := move(x); ok {
				ranges = append(ranges, x)
			}
		}
		inline.Ranges = ranges
		if len(ranges) > 0 {
			piece.Inlines = append(piece.Inlines, inline)
		}
	}
	return piece
}

// Within returns the parts of sorted lines that lie within r.
func Within(lines []Line, r Range) []Line {
	var found []Line
	first := sort.Search(len(lines), func(i int) bool { return lines[i].Begin > r.Begin })
	for _, line := range lines[max(first-1, 0):] {
		if line.Begin >= r.End {
			break
		}
		if part, ok := line.Clip(r); ok {
			found = append(found, Line{part, line.Position})
		}
	}
	return found
}
