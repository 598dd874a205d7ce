package symbols

import (
	"cmp"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// List returns every function, in order and without overlaps, and the labels
// that lie outside them, where an empty name only ends the one before.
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

// fragmentLabels gives a label to each entry that the one before it would
// misname: its function's, or one with no name.
func (n *Names) fragmentLabels() []symbol.Label {
	if n.image == nil {
		return nil
	}
	var labels []symbol.Label
	previous := ""
	for _, entry := range n.table.Entries() {
		label, ok := n.labelFor(entry.Begin)
		if ok {
			labels = append(labels, symbol.Label{Name: label.Name, RVA: entry.Begin})
			previous = ""
		} else if before, ok, _ := n.labelBefore(entry.Begin); ok && before.Name != previous {
			labels = append(labels, symbol.Label{RVA: entry.Begin})
			previous = before.Name
		}
	}
	return labels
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
			if err == nil && matches(f.Name) {
				found = append(found, f.Begin)
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}
