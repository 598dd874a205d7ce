package audit

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
)

const baselineVersion = 1

// A revision says how findings were named and divided when a baseline was written.
// The first is not stored; see migrate.go.
const firstRevision, currentRevision = 1, 2

// A Baseline counts the accepted findings of each key.
type Baseline map[Key]int

// Accepted is a stored baseline, which an audit uses up. A nil one accepts nothing.
type Accepted struct {
	left     Baseline
	revision int
	taken    map[takenKey]bool // in the current file
}

type takenKey struct {
	Key
	function uint32
}

type baselineFile struct {
	Version  int            `json:"version"`
	Revision int            `json:"revision"`
	Findings []baselineItem `json:"findings"`
}

type baselineItem struct {
	Key
	Count int `json:"count"`
}

// ReadBaseline reads the baseline at path.
func ReadBaseline(path string) (*Accepted, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var d baselineFile
	data = text.UTF8(data)
	if err := json.Unmarshal(data, &d); err != nil {
		return nil, fmt.Errorf("%s: is not a baseline: %w", path, text.JSONError(data, err))
	}
	if d.Version != baselineVersion {
		return nil, fmt.Errorf("%s: has the format version %d; expected a baseline of version %d",
			path, d.Version, baselineVersion)
	}
	if d.Revision < 0 || d.Revision > currentRevision {
		return nil, fmt.Errorf("%s: has the revision %d; expected %d at most, so use the unwind64 that wrote it, "+
			"or write it again with --write-baseline", path, d.Revision, currentRevision)
	}
	b := Baseline{}
	for _, item := range d.Findings {
		b[item.Key] += max(item.Count, 1)
	}
	return &Accepted{b, max(d.Revision, firstRevision), map[takenKey]bool{}}, nil
}

// Write writes the baseline in an order that keeps its diffs small.
func (b Baseline) Write(w io.Writer) error {
	d := baselineFile{Version: baselineVersion, Revision: currentRevision, Findings: []baselineItem{}}
	for _, key := range slices.SortedFunc(maps.Keys(b), compareKeys) {
		d.Findings = append(d.Findings, baselineItem{key, b[key]})
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(d)
}

// take reports whether a finding in a function is accepted, and uses up one of its count.
func (a *Accepted) take(key Key, function uint32) bool {
	if a.left[key] <= 0 {
		return false
	}
	a.left[key]--
	a.taken[takenKey{key, function}] = true
	return true
}

// takeAll reports which of one file's findings are accepted. Those whose
// key is as it was stored come first, so that no other takes their count.
func (a *Accepted) takeAll(file *inspect.File, findings []namedFinding) []bool {
	accepted := make([]bool, len(findings))
	if a == nil {
		return accepted
	}
	clear(a.taken)
	for _, turn := range a.turns(file, findings) {
		for _, i := range turn {
			accepted[i] = a.take(findings[i].key, findings[i].Function)
		}
		// A whole comes before its parts, which would otherwise use it up.
		for _, wholes := range []bool{true, false} {
			for _, i := range turn {
				if !accepted[i] && (findings[i].Rule == missingEntry) == wholes {
					accepted[i] = a.takeFormer(file, &findings[i])
				}
			}
		}
	}
	return accepted
}

// stale returns what the baseline accepts and was not found. It says nothing of files that were not checked.
func (a *Audit) stale() []baselineItem {
	if a.Accepted == nil {
		return nil
	}
	checked := map[string]bool{}
	for i := range a.files {
		checked[filepath.Base(a.files[i].label())] = true
	}
	var items []baselineItem
	for _, key := range slices.SortedFunc(maps.Keys(a.Accepted.left), compareKeys) {
		if count := a.Accepted.left[key]; count > 0 && checked[key.File] {
			items = append(items, baselineItem{key, count})
		}
	}
	return items
}

// WarnOfStale tells Warnf of the baseline's entries that match no finding: the first few, or all.
func (a *Audit) WarnOfStale(all bool) {
	const shown = 3
	items := a.stale()
	for i, item := range items {
		if i == shown && !all {
			a.Warnf("and %d more; --all lists them", len(items)-shown)
			break
		}
		a.Warnf("stale in the baseline: %s: %s in %s [%s]", item.File, item.Severity, item.Function, item.Rule)
	}
	if len(items) > 0 {
		a.Warnf("a stale entry would hide the fault if it came back; --write-baseline drops it")
	}
}

func compareKeys(x, y Key) int {
	return cmp.Or(
		cmp.Compare(x.File, y.File), cmp.Compare(x.Function, y.Function),
		cmp.Compare(x.Rule, y.Rule), cmp.Compare(x.Severity, y.Severity),
	)
}
