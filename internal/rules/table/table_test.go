package table

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func span(begin, end uint32) xdata.Function { return xdata.Function{Begin: begin, End: end} }

func TestLookupAndGap(t *testing.T) {
	sorted := []xdata.Function{span(2, 4), span(4, 5), span(8, 10), span(12, 13), span(13, 16)}
	for name, stored := range map[string][]xdata.Function{
		"sorted":       sorted,
		"unsorted":     {sorted[4], sorted[1], sorted[0], sorted[3], sorted[2]},
		"zero entries": append([]xdata.Function{{}, {}}, sorted...),
	} {
		before := slices.Clone(stored)
		table := Sorted(&synth.Image{Table: stored})
		if !slices.Equal(table.Entries(), sorted) || !slices.Equal(stored, before) {
			t.Errorf("%s: the table has %v, and the image %v", name, table.Entries(), stored)
		}
		for rva := range uint32(18) {
			want := slices.IndexFunc(sorted, func(f xdata.Function) bool { return f.Begin <= rva && rva < f.End })
			got, found := table.Lookup(rva)
			if found != (want >= 0) || (found && got != sorted[want]) {
				t.Errorf("%s: at %d lies %v, %t", name, rva, got, found)
			}
		}
		gaps := map[uint32]xdata.Function{1: span(0, 2), 5: span(5, 8), 7: span(5, 8), 20: span(16, 1<<32-1)}
		for rva, want := range gaps {
			if got := span(table.Gap(rva)); got != want {
				t.Errorf("%s: the gap around %d is %v, want %v", name, rva, got, want)
			}
		}
	}
}

func TestStoredOrderMissesEntries(t *testing.T) {
	table := AsStored(&synth.Image{Table: []xdata.Function{span(8, 9), span(4, 5), span(6, 7)}})
	for rva, want := range map[uint32]bool{4: true, 6: true, 8: false} {
		if _, found := table.Lookup(rva); found != want {
			t.Errorf("at %d: found is %t", rva, found)
		}
	}
}

type sectioned struct{ synth.Image }

func (*sectioned) Executable(uint32) bool { return false }
func (*sectioned) IsARM64(uint32) bool    { return true }
func (*sectioned) ImageBase() uint64      { return synth.Base }

func TestSections(t *testing.T) {
	var image sectioned
	code := image.AddCode("c3")
	if flat := Sorted(&image.Image); !flat.Executable(code) || flat.Executable(code+1) || flat.IsARM64(code) {
		t.Error("without sections, all bytes and no others are x64 code")
	}
	if table := Sorted(&image); table.Executable(code) || !table.IsARM64(code) || table.ImageBase() != synth.Base {
		t.Error("the image's own sections are ignored")
	}
}

func TestPrimary(t *testing.T) {
	var image synth.Image
	primary := image.Add("53", pushRBX)
	odd := image.Add("56", "21 01 01 00 01 60 00 00", primary)
	even := image.Add("57 55", "21 02 02 00 02 50 01 70", odd)
	indirect := xdata.Function{UnwindInfo: synth.TableAt + 2*xdata.FunctionSize + 1}
	circle := image.Add("90", "21 00 00 00", xdata.Function{UnwindInfo: synth.DataAt + uint32(len(image.Data))})
	deepest := primary
	for range MaxChainDepth {
		deepest = image.Add("90", "21 00 00 00", deepest)
	}
	tooDeep := image.Add("90", "21 00 00 00", deepest)
	cutShort := image.Add("90", "21 00")
	for _, entry := range []xdata.Function{primary, odd, even, indirect, deepest} {
		if got, err := Primary(&image, entry); got != primary || err != nil {
			t.Errorf("%x: %x, %v", entry, got, err)
		}
	}
	for _, entry := range []xdata.Function{circle, tooDeep} {
		if _, err := Primary(&image, entry); !errors.Is(err, ErrChain) {
			t.Errorf("%x: %v", entry, err)
		}
	}
	if got, err := Primary(&image, cutShort); got != cutShort || err != nil {
		t.Errorf("a record that is cut short names no parent, but gave %x, %v", got, err)
	}
}

func TestUnreadableRecords(t *testing.T) {
	var image synth.Image
	unknownVersion := image.Add("90", "07 00 00 00")
	for address, want := range map[uint32]string{
		0:                         "the unwind record at 0x0 is outside",
		0x5000:                    "the unwind record at 0x5000 is outside",
		0x5001:                    "the indirect entry at 0x5000 is outside",
		unknownVersion.UnwindInfo: "unknown version",
	} {
		err := new(Fragment).Load(Sorted(&image), xdata.Function{UnwindInfo: address})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%#x: %v, want %q", address, err, want)
		}
	}
}

func TestGeneratedCodeExportsNothing(t *testing.T) {
	if rva, exported := Sorted(new(synth.Image)).Export("RtlUserThreadStart"); exported {
		t.Errorf("it is exported at %#x", rva)
	}
}
