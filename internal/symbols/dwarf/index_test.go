package dwarf

import (
	"debug/dwarf"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func named(name string) *node {
	return entry(dwarf.TagSubprogram, spanning(0, 0x25, attrs{dwarf.AttrName: name}))
}

// rangeList returns one of .debug_aranges, for the first bytes of the test's function.
func rangeList(version uint16, unit int, size uint64) []byte {
	list := synth.Bytes(version, unit, uint16(8), 0, start, size, uint64(0), uint64(0))
	return synth.Bytes(len(list), list)
}

// twoUnits returns two that cover the same code. The second has the same abbreviations.
func twoUnits() (sections map[string][]byte, second int) {
	sections = sectionsOf(4, "GNU C", nil, named("first"))
	second = len(sections["info"])
	sections["info"] = slices.Concat(sections["info"], sectionsOf(4, "GNU C", nil, named("second"))["info"])
	return sections, second
}

func TestListedRangesSpareALookAtEachUnit(t *testing.T) {
	sections, second := twoUnits()
	for name, c := range map[string]struct {
		lists    []byte
		want     string
		opensAll bool
	}{
		"both are listed":    {slices.Concat(rangeList(2, 0, 0), rangeList(2, second, 4)), "second", false},
		"one is left out":    {rangeList(2, 0, 0), "second", true},
		"an unknown version": {slices.Concat(rangeList(9, 0, 0), rangeList(2, second, 0)), "first", true},
		"not all code":       {slices.Concat(rangeList(2, 0, 1<<32), rangeList(2, second, 0)), "first", true},
		"cut short":          {rangeList(2, 0, 0)[:20], "first", true},
	} {
		sections["aranges"] = c.lists
		data := dataOf(sections)
		f, err := data.FunctionAt(synth.CodeAt)
		if err != nil || f == nil || f.Name != c.want || (data.dwarf != nil) != c.opensAll {
			t.Errorf("%s: got %+v, %v; all units are opened: %t", name, f, err, data.dwarf != nil)
		}
	}
}

func TestAUnitThatRefersToAnotherIsNotReadAlone(t *testing.T) {
	const header = "04 00 00 00 00 00 08 01 "
	declaring := synth.Bytes(synth.Hex(header+"02"), "far\x00\x00")
	referring := synth.Bytes(synth.Hex(header+"03 0c 00 00 00"), start, byte(4), byte(0))
	data := dataOf(map[string][]byte{
		"info":    synth.Bytes(len(declaring), declaring, len(referring), referring),
		"abbrev":  synth.Hex("01 11 01 0000  02 2e 00 0308 0000  03 2e 00 3110 1101 120b 0000  00"),
		"aranges": slices.Concat(rangeList(2, 0, 0), rangeList(2, 4+len(declaring), 4)),
	})
	if f, err := data.FunctionAt(synth.CodeAt); err != nil || f == nil || f.Name != "far" {
		t.Errorf("got %+v, %v; want the name from the first unit", f, err)
	}
}

func TestADamagedUnitHidesNoEarlierOne(t *testing.T) {
	sections, second := twoUnits()
	sections["info"], sections["aranges"] = sections["info"][:second+20], rangeList(2, 0, 4)
	data := dataOf(sections)
	if f, err := data.FunctionAt(synth.CodeAt); err != nil || f == nil || f.Name != "first" {
		t.Errorf("got %+v, %v", f, err)
	}
	if _, err := data.FunctionAt(synth.CodeAt + 8); err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("beyond the first unit, the error is %v", err)
	}
}

func TestAUnitThatStartsWithAnotherEntryIsAnError(t *testing.T) {
	sections, second := twoUnits()
	sections["info"][second+11] = 2 // the function's abbreviation
	sections["aranges"] = slices.Concat(rangeList(2, 0, 0), rangeList(2, second, 4))
	_, err := dataOf(sections).FunctionAt(synth.CodeAt)
	want := fmt.Sprintf("0xb of .debug_info, is a Subprogram (offsets in .debug_info count from the unit at %#x)", second)
	if err == nil || !strings.HasSuffix(err.Error(), want) {
		t.Errorf("the error is %v", err)
	}
}
