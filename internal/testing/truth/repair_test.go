package truth

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// A repairedImage has a new table, and new records beyond its end.
type repairedImage struct {
	*pecoff.File
	entries []xdata.Function
	records []byte
}

func (m *repairedImage) Functions() []xdata.Function { return m.entries }

func (m *repairedImage) Bytes(rva uint32) []byte {
	if offset := rva - m.Size(); offset < uint32(len(m.records)) {
		return m.records[offset:]
	}
	return m.File.Bytes(rva)
}

// TestStrictAfterRepair requires Windows' own rules to be right in every function but those that a plan leaves.
func TestStrictAfterRepair(t *testing.T) {
	r := load(t)
	var faults []repair.Fault
	for _, s := range r.symbols {
		if r.image.Executable(s.RVA) {
			faults = append(faults, repair.Fault{Function: s.RVA})
		}
	}
	plan := repair.Make(table.Sorted(r.image), faults, repair.Options{})
	m := &repairedImage{File: r.image, entries: slices.Clone(r.image.Functions())}
	for _, change := range plan.Repairs {
		records, added, err := change.Encode(m.records, m.Size())
		if err != nil {
			t.Fatal(err)
		}
		m.entries = slices.DeleteFunc(m.entries, func(e xdata.Function) bool { return slices.Contains(change.Remove, e) })
		m.entries, m.records = append(m.entries, added...), records
	}
	m.entries = table.Sorted(m).Entries()
	isLeft := map[string]bool{}
	for _, left := range plan.Left {
		isLeft[r.functionAt(r.base+uint64(left.Address)).Name] = true
		t.Logf("%s: %s", r.place(r.base+uint64(left.Address)), left.Reason)
	}

	mapping := unwind.Mapping{Base: r.base, Size: uint64(m.Size()), Module: unwind.NewModule(m)}
	w := unwind.NewWalker(unwind.Mappings{mapping}, unwind.Options{Strict: true})
	wrong := 0
	for n := range r.samples {
		s := &r.samples[n]
		i, how := firstWrong(s, byWalk(w, s))
		if i < 0 {
			continue
		}
		wrong++
		if !isLeft[r.functionAt(s.callee(i).RIP).Name] {
			t.Errorf("from %s, in the caller of %s, %s", r.place(s.top.RIP), r.place(s.callee(i).RIP), how)
		}
	}
	t.Logf("%d of %d stacks are wrong", wrong, len(r.samples))
	if wrong*50 > len(r.samples) {
		t.Error("want at most 2%")
	}
}
