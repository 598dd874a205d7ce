package symbols

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// Names names the addresses of one module. It is safe for concurrent use.
type Names struct {
	image   *pecoff.File // nil if there is none
	split   *pecoff.File // the separate file of DWARF, or nil
	table   *table.Table
	sources []symbol.Source
	lines   []lineSource
	labels  func() imageLabels
}

// A lineSource has lines for code that belongs to none of its functions, as with most assembly.
type lineSource interface {
	LineAt(rva uint32) symbol.Position
}

type imageLabels struct {
	symbols, exports []symbol.Label
	err              error
}

// NewNames returns names from a PDB, the image's DWARF or else its Go line table, a Breakpad symbol file, and
// the image's COFF symbols and exports, in that order. Any argument may be nil.
func NewNames(image *pecoff.File, pdb, sym symbol.Source) *Names {
	return newNames(image, nil, pdb, sym)
}

func newNames(image, split *pecoff.File, pdb, sym symbol.Source) *Names {
	n := &Names{image: image, split: split, sources: []symbol.Source{pdb, ownSource(image, split), sym}}
	n.labels = sync.OnceValue(n.readLabels)
	if image != nil {
		n.table = table.Sorted(image)
	}
	n.sources = slices.DeleteFunc(n.sources, func(s symbol.Source) bool { return s == nil })
	for _, source := range n.sources {
		if lines, ok := source.(lineSource); ok {
			n.lines = append(n.lines, lines)
		}
	}
	return n
}

// LineAt returns the innermost source position of rva, even if it has no name. It is empty if there is none.
func (n *Names) LineAt(rva uint32) symbol.Position {
	if location, _ := n.At(rva); len(location.Frames) > 0 {
		return location.Frames[0].Position
	}
	return firstLineAt(n.lines, rva)
}

func firstLineAt(sources []lineSource, rva uint32) symbol.Position {
	for _, source := range sources {
		if position := source.LineAt(rva); position.Line != 0 {
			return position
		}
	}
	return symbol.Position{}
}

// Table returns the image's sorted function table, or nil if there is no image.
func (n *Names) Table() *table.Table { return n.table }

// HasDebugInfo reports whether there is more to go by than the image's labels.
func (n *Names) HasDebugInfo() bool { return len(n.sources) > 0 }

func (n *Names) readLabels() imageLabels {
	if n.image == nil {
		return imageLabels{}
	}
	symbols, symbolsErr := n.image.Symbols()
	if len(symbols) == 0 && n.split != nil {
		symbols, symbolsErr = n.split.Symbols()
	}
	exports, exportsErr := n.image.Exports()
	return imageLabels{n.codeLabels(symbols), n.codeLabels(exports), errors.Join(symbolsErr, exportsErr)}
}

// codeLabels keeps the names that can be a function's. A local label is one only if an entry starts at it.
func (n *Names) codeLabels(symbols []pecoff.Symbol) []symbol.Label {
	labels := make([]symbol.Label, 0, len(symbols))
	var chosen pecoff.Symbol // for the last label
	for _, s := range symbols {
		if !n.image.Executable(s.RVA) || (!s.Global && n.isWithinEntry(s.RVA)) {
			continue
		}
		label := symbol.Label{Name: s.Name, RVA: s.RVA}
		if last := len(labels) - 1; last < 0 || labels[last].RVA != s.RVA {
			labels, chosen = append(labels, label), s
		} else if isBetterName(s, chosen) {
			labels[last], chosen = label, s
		}
	}
	return labels
}

func (n *Names) isWithinEntry(rva uint32) bool {
	entry, listed := n.table.Lookup(rva)
	return listed && entry.Begin != rva
}

// isBetterName reports whether s is more likely than another symbol at its address to name the function there.
func isBetterName(s, other pecoff.Symbol) bool {
	// NASM calls the label .end in the function first "first.end", and it may lie at the start of the next.
	isInner := func(s pecoff.Symbol) bool { return !s.Global && strings.Contains(s.Name, ".") }
	switch {
	case isInner(s) != isInner(other):
		return isInner(other)
	case !s.Global:
		return false
	case !other.Global && underscores(s.Name) < 2:
		return true
	}
	// Linkers put their own markers, such as __text_start__, at the addresses of functions.
	return underscores(s.Name) < underscores(other.Name)
}

func underscores(name string) int { return len(name) - len(strings.TrimLeft(name, "_.")) }

// A Location is what is active at an address.
type Location struct {
	Frames []symbol.Frame // inlined calls from the innermost out, then the function; empty if there is no name
	Start  uint32         // of the function, or of its piece that holds the address
	Folding

	function string
}

// Function returns the name of the function that was really called, or "". It leaves out
// the parameters of a PDB's overload, so that adding an overload renames nothing in a baseline.
func (l Location) Function() string { return l.function }

// At returns the location of rva. An error is about a damaged source, and the location may still be good.
func (n *Names) At(rva uint32) (Location, error) {
	var errs error
	for _, source := range n.sources {
		f, err := source.FunctionAt(rva)
		errs = errors.Join(errs, err)
		if f != nil && f.Name != "" {
			folding := n.foldingAt(f.Begin, f.Name, f.Others, n.publicsAt(f.Begin))
			folding.Folded = folding.Folded || f.Folded
			return Location{f.Frames(rva), f.Begin, folding, f.Name}, errs
		}
	}
	label, ok := n.labelFor(rva)
	errs = errors.Join(errs, n.labels().err)
	if !ok {
		return Location{}, errs
	}
	name := demangle.Name(label.Name)
	folding := n.foldingAt(label.RVA, name, nil, n.publicsAt(label.RVA))
	frames := []symbol.Frame{{Name: name, Position: firstLineAt(n.lines, rva)}}
	return Location{frames, label.RVA, folding, name}, errs
}

// labelFor returns the label of the function that holds rva, and never that of another.
func (n *Names) labelFor(rva uint32) (symbol.Label, bool) {
	label, ok, exported := n.labelBefore(rva)
	if n.image == nil || (ok && label.RVA == rva) {
		return label, ok
	}
	entry, listed := n.table.Lookup(rva)
	if !listed {
		begin, _ := n.table.Gap(rva)
		ok = ok && label.RVA >= begin && n.image.SectionAt(label.RVA) == n.image.SectionAt(rva)
		// Functions that are not exported lie between those that are.
		return label, ok && (!exported || n.reaches(label.RVA, rva))
	}
	if ok && label.RVA >= entry.Begin {
		return label, true
	}
	primary, err := table.Primary(n.table, entry)
	if primary.Begin != entry.Begin {
		label, ok, _ = n.labelBefore(primary.Begin)
	}
	if label.RVA > rva { // a fragment that lies before its function's start
		return symbol.Label{Name: label.Name, RVA: entry.Begin}, ok && err == nil && label.RVA == primary.Begin
	}
	return label, ok && err == nil && resolve.FallsInto(n.table, label.RVA, primary.Begin)
}

// labelBefore returns the nearest label of any source.
func (n *Names) labelBefore(rva uint32) (nearest symbol.Label, found, exported bool) {
	consider := func(label symbol.Label, ok bool) bool {
		nearer := ok && (!found || label.RVA > nearest.RVA)
		if nearer {
			nearest, found = label, true
		}
		return nearer
	}
	for _, source := range n.sources {
		consider(source.LabelBefore(rva))
	}
	labels := n.labels()
	consider(symbol.LabelBefore(labels.symbols, rva))
	exported = consider(symbol.LabelBefore(labels.exports, rva))
	return nearest, found, exported
}

func (n *Names) reaches(start, rva uint32) bool {
	var f resolve.Function
	if f.Follow(n.table, start) != nil {
		return false
	}
	for node := range f.All() {
		if node.RVA <= rva && rva < node.End() {
			return true
		}
	}
	return false
}

// Linkage returns the linker's name for exactly rva, or for the import slot there, or "".
func (n *Names) Linkage(rva uint32) string {
	if label, ok, _ := n.labelBefore(rva); ok && label.RVA == rva {
		return label.Name
	}
	for _, source := range n.sources {
		if f, _ := source.FunctionAt(rva); f != nil && f.Begin == rva {
			return f.Name
		}
	}
	if n.image == nil {
		return ""
	}
	for _, list := range []func() ([]pecoff.Symbol, error){n.image.Imports, n.image.Symbols} {
		symbols, _ := list() // what could be read serves
		byRVA := func(s pecoff.Symbol, rva uint32) int { return cmp.Compare(s.RVA, rva) }
		if i, ok := slices.BinarySearchFunc(symbols, rva, byRVA); ok {
			return symbols[i].Name
		}
	}
	return ""
}
