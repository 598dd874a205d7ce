package audit

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/unwind64/unwind64/internal/base/text"
)

const baselineVersion = 1

// A Baseline counts the accepted findings of each key.
type Baseline map[Key]int

type baselineFile struct {
	Version  int            `json:"version"`
	Findings []baselineItem `json:"findings"`
}

type baselineItem struct {
	Key
	Count int `json:"count"`
}

// ReadBaseline reads the baseline at path.
func ReadBaseline(path string) (Baseline, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var d baselineFile
	if err := json.Unmarshal(text.UTF8(data), &d); err != nil {
		return nil, fmt.Errorf("%s: is not a baseline: %w", path, err)
	}
	if d.Version != baselineVersion {
		return nil, fmt.Errorf("%s: has the format version %d; expected a baseline of version %d",
			path, d.Version, baselineVersion)
	}
	b := Baseline{}
	for _, item := range d.Findings {
		b[item.Key] += max(item.Count, 1)
	}
	return b, nil
}

// Write writes the baseline in an order that keeps its diffs small.
func (b Baseline) Write(w io.Writer) error {
	d := baselineFile{Version: baselineVersion, Findings: []baselineItem{}}
	for _, key := range slices.SortedFunc(maps.Keys(b), compareKeys) {
		d.Findings = append(d.Findings, baselineItem{key, b[key]})
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(d)
}

// Take reports whether a finding is accepted, and uses up one of its count.
func (b Baseline) Take(key Key) bool {
	if b[key] <= 0 {
		return false
	}
	b[key]--
	return true
}

func compareKeys(x, y Key) int {
	return cmp.Or(
		cmp.Compare(x.File, y.File), cmp.Compare(x.Function, y.Function),
		cmp.Compare(x.Rule, y.Rule), cmp.Compare(x.Severity, y.Severity),
	)
}
