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

const formatVersion = 1

// A Key identifies a finding across builds, and so holds no address.
type Key struct {
	File     string `json:"file"`
	Function string `json:"function"` // its name or, without one, a digest of its shape
	Rule     string `json:"rule"`
	Severity string `json:"severity"`
}

// A Baseline counts the accepted findings of each key.
type Baseline map[Key]int

type document struct {
	Version  int    `json:"version"`
	Findings []item `json:"findings"`
}

type item struct {
	Key
	Count int `json:"count"`
}

// ReadBaseline reads the baseline at path.
func ReadBaseline(path string) (Baseline, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var d document
	if err := json.Unmarshal(text.UTF8(content), &d); err != nil {
		return nil, fmt.Errorf("%s: is not a baseline: %w", path, err)
	}
	if d.Version != formatVersion {
		return nil, fmt.Errorf("%s: has the format version %d; expected a baseline of version %d", path, d.Version, formatVersion)
	}
	b := Baseline{}
	for _, item := range d.Findings {
		b[item.Key] += max(item.Count, 1)
	}
	return b, nil
}

// Write writes the baseline in an order that keeps its diffs small.
func (b Baseline) Write(w io.Writer) error {
	d := document{Version: formatVersion, Findings: []item{}}
	for _, key := range slices.SortedFunc(maps.Keys(b), func(x, y Key) int {
		return cmp.Or(cmp.Compare(x.File, y.File), cmp.Compare(x.Function, y.Function), cmp.Compare(x.Rule, y.Rule), cmp.Compare(x.Severity, y.Severity))
	}) {
		d.Findings = append(d.Findings, item{key, b[key]})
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
