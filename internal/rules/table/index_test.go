package table

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestIndexFindsWhatALinearSearchDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var image synth.Image
		end := random.Uint32N(2) * (math.MaxUint32 - 1<<16)
		for range random.IntN(100) {
			begin := end + random.Uint32N(2)*random.Uint32N(64)
			end = begin + 1 + random.Uint32N(1<<random.IntN(8))
			image.Table = append(image.Table, xdata.Function{Begin: begin, End: end})
		}
		table := Sorted(&image)
		if len(image.Table) > 0 && len(table.index.begun) == 0 {
			t.Fatalf("%v has no index", image.Table)
		}
		probes := []uint32{0, math.MaxUint32}
		for _, f := range image.Table {
			probes = append(probes, f.Begin-1, f.Begin, f.End-1, f.End)
		}
		for _, rva := range probes {
			want := slices.IndexFunc(image.Table, func(f xdata.Function) bool { return rva < f.End })
			holds := want >= 0 && image.Table[want].Begin <= rva
			if want < 0 {
				want = len(image.Table)
			}
			if got, found := table.Search(rva); got != want || found != holds {
				t.Fatalf("%#x in %v: got %d, %t", rva, image.Table, got, found)
			}
		}
	}
}

func TestOnlyDisjointEntriesInOrderAreIndexed(t *testing.T) {
	for name, entries := range map[string][]xdata.Function{
		"an overlap":      {{Begin: 1, End: 4}, {Begin: 3, End: 5}},
		"an empty entry":  {{Begin: 1, End: 1}, {Begin: 3, End: 5}},
		"a far first one": {{Begin: 1 << 20, End: 1 << 21}, {Begin: 3, End: 5}},
	} {
		if _, indexed := indexOf(entries); indexed {
			t.Errorf("%s is indexed", name)
		}
	}
}

func TestALongEntryIsFoundInBucketsWhereNoneBegins(t *testing.T) {
	long := xdata.Function{Begin: 1, End: 1 << 16}
	image := synth.Image{Table: []xdata.Function{long}}
	for begin := long.End; begin < long.End+64; begin++ {
		image.Table = append(image.Table, xdata.Function{Begin: begin, End: begin + 1})
	}
	table := Sorted(&image)
	for rva := long.Begin; rva < long.End; rva += 1 << 10 {
		if got, _ := table.Lookup(rva); got != long {
			t.Errorf("%#x is in %v", rva, got)
		}
	}
}
