package audit

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/table"
)

// A Key identifies a finding across builds, and so holds no address.
type Key struct {
	File     string `json:"file"`
	Function string `json:"function"` // its name or, without one, a digest of its shape
	Rule     string `json:"rule"`
	Severity string `json:"severity"`
}

// shapeless is the name in a key of every function that has neither a name nor a record.
const shapeless = "unnamed"

// keyOf returns the key of a finding whose addresses are still RVAs.
func keyOf(label string, file *inspect.File, f *namedFinding) Key {
	key := Key{File: filepath.Base(label), Function: f.name, Rule: f.Rule, Severity: string(f.Severity)}
	if f.name == "" {
		key.Function = shapeOf(file, f.Function)
	}
	return key
}

// shapeOf stands in for the name of a function: a digest of its size and operations, which do not change
// when it moves. Baselines store it, so it may never change.
func shapeOf(file *inspect.File, rva uint32) string {
	var r table.Record
	entry, ok := file.Names.Table().Lookup(rva)
	if !ok || r.Read(file, entry) != nil {
		return shapeless
	}
	const headerSize = 4
	stored := file.Bytes(entry.UnwindInfo)
	digest := sha256.Sum256(fmt.Appendf(nil, "%d %x", entry.End-entry.Begin, stored[:headerSize+2*int(stored[2])]))
	return fmt.Sprintf("unnamed %x", digest[:6])
}
