package symbols

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// List returns every function, in order and without overlaps, and the labels that lie outside them.
// The errors are about damaged sources.
func (n *Names) List() (functions []*symbol.Function, labels []symbol.Label, errs []error) {
	for _, source := range n.sources {
		better := len(functions)
		for f, err := range source.Functions() {
			if err != nil {
				errs = append(errs, err)
			}
			if f != nil && f.Begin < f.End && !covers(functions[:better], f.Begin) {
				functions = append(functions, f)
			}
		}
		symbol.Sort(functions)
		var kept *symbol.Function
		functions = slices.DeleteFunc(functions, func(f *symbol.Function) bool {
			if kept == nil || f.Begin >= kept.End {
				kept = f
				return false
			}
			if f.Range == kept.Range && identity(f.Name) != identity(kept.Name) {
				kept.Folded = true
			}
			return true
		})
	}
	labels = append(n.allLabels(), n.fragmentLabels()...)
	labels = slices.DeleteFunc(labels, func(l symbol.Label) bool { return covers(functions, l.RVA) })
	slices.SortStableFunc(labels, func(a, b symbol.Label) int { return cmp.Compare(a.RVA, b.RVA) })
	labels = slices.CompactFunc(labels, func(a, b symbol.Label) bool { return a.RVA == b.RVA })
	for i := range labels {
		labels[i].Name = demangle.Name(labels[i].Name)
	}
	n.markFolded(functions, labels)
	if err := n.labels().err; err != nil {
		errs = append(errs, err)
	}
	return functions, labels, errs
}

// fragmentLabels gives each entry its function's label, since the label before it may be another's.
func (n *Names) fragmentLabels() []symbol.Label {
	if n.image == nil {
		return nil
	}
	var labels []symbol.Label
	for _, entry := range n.table.Entries() {
		if label, ok := n.labelFor(entry.Begin); ok {
			labels = append(labels, symbol.Label{Name: label.Name, RVA: entry.Begin})
		}
	}
	return labels
}

// WithUnnamed adds to the functions of List a nameless one for each entry of the function table that List leaves out.
func (n *Names) WithUnnamed(functions []*symbol.Function, labels []symbol.Label) []*symbol.Function {
	if n.image == nil {
		return functions
	}
	all, end := slices.Clone(functions), uint32(0)
	for _, entry := range n.table.Entries() {
		unnamed := symbol.Range{Begin: entry.Begin, End: entry.End}
		// It ends where a name starts.
		if i := sort.Search(len(labels), func(i int) bool { return labels[i].RVA >= entry.Begin }); i < len(labels) {
			unnamed.End = min(unnamed.End, labels[i].RVA)
		}
		i := sort.Search(len(functions), func(i int) bool { return functions[i].End > entry.Begin })
		if i < len(functions) {
			unnamed.End = min(unnamed.End, functions[i].Begin)
		}
		if end <= unnamed.Begin && unnamed.Begin < unnamed.End {
			all, end = append(all, &symbol.Function{Range: unnamed}), unnamed.End
		}
	}
	symbol.Sort(all)
	return all
}

func covers(functions []*symbol.Function, rva uint32) bool {
	_, ok := symbol.Find(functions, rva)
	return ok
}

func (n *Names) allLabels() []symbol.Label {
	var labels []symbol.Label
	for _, source := range n.sources {
		labels = slices.AppendSeq(labels, source.Labels())
	}
	return slices.Concat(labels, n.labels().symbols, n.labels().exports)
}

// Find returns the addresses of the functions with a name, which may be mangled, or lack its parameters.
func (n *Names) Find(name string) []uint32 {
	matches := func(candidate string) bool {
		rest, ok := strings.CutPrefix(candidate, name)
		return ok && (rest == "" || rest[0] == '(')
	}
	var found []uint32
	for _, label := range n.allLabels() {
		if label.Name == name || matches(demangle.Name(label.Name)) {
			found = append(found, label.RVA)
		}
	}
	for _, source := range n.sources {
		for f, err := range source.Functions() {
			if err == nil && matches(f.Name+f.Parameters) {
				found = append(found, f.Begin)
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}
