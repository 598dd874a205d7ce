package jit

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// recordOf returns a record of 8 bytes, followed by its handler's data.
func recordOf(data ...byte) []byte { return append(synth.Hex("09 00 00 00 00000000"), data...) }

func mustRemove(t *testing.T, table *Table, begin uint32) {
	t.Helper()
	if err := table.Remove(begin); err != nil {
		t.Fatal(err)
	}
}

func TestRemoveLeavesEarlierListsAlone(t *testing.T) {
	table := synth.Must(NewTable(make([]byte, 0x200), 0x100))
	first, second := synth.Must(table.Add(0, 8, recordOf())), synth.Must(table.Add(8, 16, recordOf()))
	earlier, generation := table.Functions(), table.Generation()
	if err := table.Remove(4); err == nil || !strings.Contains(err.Error(), "no function begins at 0x4") {
		t.Errorf("error = %v", err)
	}
	mustRemove(t, table, 0)
	if !slices.Equal(earlier, []xdata.Function{first, second}) || !slices.Equal(table.Functions(), earlier[1:]) {
		t.Errorf("had %x, and has %x", earlier, table.Functions())
	}
	if table.Generation() == generation {
		t.Error("the generation is the same")
	}
}

func TestChurnKeepsRecordsAndLosesNoSpace(t *testing.T) {
	const slots, space = 16, 0x300
	table := synth.Must(NewTable(make([]byte, 0x100+space+1), 0x100))
	random, live := rand.New(rand.NewPCG(1, 2)), map[uint32][]byte{}
	for range 5000 {
		begin := random.Uint32N(slots)
		if live[begin] != nil {
			mustRemove(t, table, begin)
			delete(live, begin)
		} else {
			live[begin] = recordOf(bytes.Repeat([]byte{byte(random.IntN(3))}, random.IntN(14))...)
			synth.Must(table.Add(begin, begin+1, live[begin]))
		}
		for _, f := range table.Functions() {
			if f.UnwindInfo%4 != 0 || !bytes.HasPrefix(table.Bytes(f.UnwindInfo), live[f.Begin]) {
				t.Fatalf("the record of %x is damaged", f)
			}
		}
	}
	for begin := range live {
		mustRemove(t, table, begin)
	}
	if _, err := table.Add(0, 1, recordOf(make([]byte, space+1-8)...)); err != nil {
		t.Errorf("a record that fills the empty table: %v", err)
	}
}

func TestFragmentKeepsItsParentsRecord(t *testing.T) {
	table := synth.Must(NewTable(make([]byte, 0x200), 0x100))
	parent := synth.Must(table.Add(0, 8, recordOf(1)))
	synth.Must(table.Add(8, 16, parent.Append(synth.Hex("21 00 00 00"))))
	mustRemove(t, table, 0)
	if f := synth.Must(table.Add(16, 24, recordOf(2))); f.UnwindInfo == parent.UnwindInfo {
		t.Error("the parent's record was overwritten")
	}
	mustRemove(t, table, 8)
	if f := synth.Must(table.Add(24, 32, recordOf(3))); f.UnwindInfo != parent.UnwindInfo {
		t.Error("the parent's record outlived the fragment")
	}
}

func TestRecordLastsWhileWindowsKnowsIt(t *testing.T) {
	for name, forget := range map[string]func(*Table) error{
		"Register": (*Table).Register, "Unregister": (*Table).Unregister,
	} {
		table := synth.Must(NewTable(make([]byte, 0x200), 0x100))
		var refusal error
		table.register = func(_ []byte, functions []xdata.Function) (registration, error) {
			return registration{count: len(functions)}, refusal
		}
		old := synth.Must(table.Add(0, 8, recordOf(1)))
		if err := table.Register(); err != nil {
			t.Fatal(err)
		}
		mustRemove(t, table, 0)
		refusal = errors.New("no memory")
		if err := table.Register(); !errors.Is(err, refusal) {
			t.Errorf("error = %v", err)
		}
		if f := synth.Must(table.Add(0, 8, recordOf(2))); f.UnwindInfo == old.UnwindInfo {
			t.Error("a record that Windows knows was overwritten")
		}
		refusal = nil
		if err := forget(table); err != nil {
			t.Fatal(err)
		}
		if f := synth.Must(table.Add(8, 16, recordOf(3))); f.UnwindInfo != old.UnwindInfo {
			t.Errorf("%s did not free the record", name)
		}
	}
}
