package resolve

import (
	"reflect"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestShortCutsListWhatTheLongWayDoes(t *testing.T) {
	const linksRBP = "01 04 02 05 04 03 01 50"
	m := New(build([][2]string{
		{"53 31 db 74 02 5b c3 31 c0 5b c3 cc cc", pushRBX}, // two epilogs, and padding
		{"cc | 53 31 db 5b c3 cc | 50 74 02 58 c3 eb fe", ""},
		{"55 48 89 e5 48 83 ec 08 eb 0c", linksRBP},
		{"55 48 89 e5 6a 22 eb 04", linksRBP}, // V8 jumps on with its frame
		{"55 48 89 e5 90 c9 c3", linksRBP},
		{"53 50 90 58 5b c3", pushRBX}, // the record is wrong
		{"31 c0 c3", noCodes},
	}))
	if m.PlainOf(m.Sorted.Entries()[0]) == nil {
		t.Fatal("the first entry is not plain")
	}
	const begin, end = synth.CodeAt, synth.CodeAt + 100
	want := slices.Collect(m.RunsTheLongWay(begin, end))
	for size, count := range map[uint32]int{1: 6, 100: 1} {
		var got []rule.Run
		parts := m.Parts(begin, end, size, nil)
		for _, part := range parts {
			got = slices.AppendSeq(got, part)
		}
		if len(parts) != count || !reflect.DeepEqual(got, want) {
			t.Errorf("in %d parts:\n got %v\nwant %v", len(parts), got, want)
		}
	}
}
