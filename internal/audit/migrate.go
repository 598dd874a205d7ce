package audit

import (
	"maps"
	"slices"
	"sort"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/verify"
)

// This file lets a baseline of revision 1 hide the findings that it hid, under the keys that they have now.

// formerRules gives the other rules under which revision 1 reported the same cause.
var formerRules = map[string][]string{
	"undescribed-save":  {"unsaved-register"},
	"unsaved-register":  {"undescribed-save"},
	"undocumented-form": {"chained-push", "chained-frame", "frame-header", "wrong-frame", "wrong-register"},
}

// turns divides the indexes of findings into those that the baseline's writer could have seen, and the rest.
// Revision 1 also counted repeats. They come between the two, and only keep their entries from seeming stale.
func (a *Accepted) turns(file *inspect.File, findings []namedFinding) [3][]int {
	called := sync.OnceValue(func() map[uint32]bool { return calledFunctions(file) })
	var seen, unseen, repeats []int
	for i, f := range findings {
		switch {
		case f.Repeat:
			if a.revision == firstRevision {
				repeats = append(repeats, i)
			}
		case a.revision == firstRevision && f.key.Function == shapeless && !called()[f.Function]:
			unseen = append(unseen, i)
		default:
			seen = append(seen, i)
		}
	}
	return [3][]int{seen, repeats, unseen}
}

// takeFormer reports whether a finding is accepted under a key that revision 1 gave it.
// Its addresses are still RVAs.
func (a *Accepted) takeFormer(file *inspect.File, f *namedFinding) bool {
	if a.revision != firstRevision {
		return false
	}
	if f.Rule == packedImage {
		return a.takeGarbledTable(f.key.File)
	}
	// What a function with no entry does to registers was part of its missing-entry.
	_, hasEntry := file.Names.Table().Lookup(f.Function)
	isPart := !hasEntry && (f.Rule == unsavedRegister || f.Rule == undescribedSave)
	rules := append([]string{f.Rule}, formerRules[f.Rule]...)
	if isPart {
		rules = []string{missingEntry}
	}
	for _, name := range formerNames(file, f) {
		for _, rule := range rules {
			for _, severity := range formerSeverities(f, isPart) {
				key := Key{f.key.File, name, rule, string(severity)}
				if isPart && a.takePart(key, f.Function) {
					return true
				}
				if !isPart && a.take(key, f.Function) {
					return true
				}
			}
		}
	}
	return false
}

// takeGarbledTable takes all that was accepted of a packed image, whose compressed table was read as entries.
func (a *Accepted) takeGarbledTable(file string) bool {
	before := len(a.left)
	maps.DeleteFunc(a.left, func(key Key, _ int) bool { return key.File == file })
	return len(a.left) < before
}

// takePart accepts a part of a finding if the whole was accepted for the same function, or still can be.
func (a *Accepted) takePart(whole Key, function uint32) bool {
	return a.taken[takenKey{whole, function}] || a.take(whole, function)
}

// formerSeverities lets an accepted error hide a warning. A warning that has become an error is news.
func formerSeverities(f *namedFinding, isPart bool) []verify.Severity {
	if f.Severity == verify.Warning || isPart {
		return []verify.Severity{verify.Warning, verify.Error}
	}
	return []verify.Severity{verify.Error}
}

// formerNames returns what revision 1 may have called a finding's function: its name, that of its cold part or of
// the function that such a part belongs to, a label within it, or its shape if it knew no name.
func formerNames(file *inspect.File, f *namedFinding) []string {
	names := []string{f.key.Function, f.name + ".cold", strings.TrimSuffix(f.name, ".cold"), file.NameAt(f.Address)}
	symbols, _ := file.Symbols() // what could be read serves
	after := sort.Search(len(symbols), func(i int) bool { return symbols[i].RVA > max(f.Function, f.Address) })
	start := f.Function
	if location, _ := file.Names.At(f.Function); len(location.Frames) > 0 {
		start = min(start, location.Start) // an inner routine has the name of the label before it
	}
	const maxLabels = 64
	for i := after - 1; i >= max(after-maxLabels, 0) && symbols[i].RVA >= start; i-- {
		names = append(names, demangle.Name(symbols[i].Name))
	}
	return slices.Compact(append(names, shapeOf(file, f.Function)))
}
