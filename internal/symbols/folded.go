package symbols

import (
	"slices"
	"sort"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// maxOtherNames limits the names that are given for the other functions at an address.
const maxOtherNames = 8

// A Folding says whether the linker made one function of several with the same code.
type Folding struct {
	Folded bool
	Others []string // the names of some of the rest, where they are known
}

// foldingAt returns the folding of the function with a name that starts at rva.
// Procedures are the other names that its own source has there, and publics the sources' labels.
func (n *Names) foldingAt(rva uint32, name string, procedures []string, publics []symbol.Label) (f Folding) {
	var linked []string
	for _, label := range publics {
		f.Folded = f.Folded || label.Folded
		if label.Function {
			linked = append(linked, label.Name)
		}
	}
	// Each kind of source spells names in its own way, so only names of one kind are compared.
	for _, names := range [][]string{append([]string{name}, procedures...), linked, n.functionSymbolsAt(rva)} {
		differs := func(other string) bool { return identity(other) != identity(names[0]) }
		if len(names) < 2 || !slices.ContainsFunc(names[1:], differs) {
			continue
		}
		f.Folded = true
		for _, other := range names {
			other = demangle.Name(other)
			same := func(known string) bool { return identity(known) == identity(other) }
			if len(f.Others) < maxOtherNames && !same(name) && !slices.ContainsFunc(f.Others, same) {
				f.Others = append(f.Others, other)
			}
		}
	}
	return f
}

func (n *Names) publicsAt(rva uint32) (labels []symbol.Label) {
	for _, source := range n.sources {
		labels = append(labels, source.LabelsAt(rva)...)
	}
	return labels
}

// functionSymbolsAt leaves out labels and linkers' markers. Exports are no evidence either: they are often aliases.
func (n *Names) functionSymbolsAt(rva uint32) (names []string) {
	if n.image == nil {
		return nil
	}
	symbols, _ := n.image.FunctionSymbols() // what could be read serves
	symbols = symbols[sort.Search(len(symbols), func(i int) bool { return symbols[i].RVA >= rva }):]
	for _, s := range symbols[:min(len(symbols), symbol.MaxAtOneAddress)] {
		if s.RVA == rva && !strings.HasPrefix(s.Name, ".") {
			names = append(names, s.Name)
		}
	}
	return names
}

// identity is equal for names that are plainly of one function.
func identity(name string) string {
	if strings.HasPrefix(name, "?") {
		// Microsoft's names stay mangled, which keeps overloads apart. ??_E is a weak alias of the destructor ??_G.
		return strings.Replace(name, "??_E", "??_G", 1)
	}
	// Demangling makes the variants of an Itanium constructor or destructor equal.
	name = demangle.Name(strings.TrimSuffix(name, ".localalias"))
	name = strings.Replace(name, "`vector deleting", "`scalar deleting", 1)
	return strings.TrimLeft(name, "_") // C runtimes have both open and _open
}

// markFolded sets Folded in a list of functions and labels.
func (n *Names) markFolded(functions []*symbol.Function, labels []symbol.Label) {
	publics := map[uint32][]symbol.Label{}
	for _, source := range n.sources {
		for label := range source.Labels() {
			if len(publics[label.RVA]) < symbol.MaxAtOneAddress {
				publics[label.RVA] = append(publics[label.RVA], label)
			}
		}
	}
	for _, f := range functions {
		f.Folded = f.Folded || n.foldingAt(f.Begin, f.Name, f.Others, publics[f.Begin]).Folded
	}
	for i, label := range labels {
		labels[i].Folded = n.foldingAt(label.RVA, label.Name, nil, publics[label.RVA]).Folded
	}
}
