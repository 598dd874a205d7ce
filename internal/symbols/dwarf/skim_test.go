package dwarf

import (
	"debug/dwarf"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// firstUnit returns one that has its top entry and abbreviations, as far as they can be read.
func firstUnit(sections map[string][]byte) *unit {
	data := dataOf(sections)
	data.index()
	u, _ := data.readUnit(data.headers[0])
	return u
}

func isAt(s skimmed, n *node) bool { return uint32(s.offset) == n.offset }

func TestSkimLooksWhereFunctionsMayBe(t *testing.T) {
	first, inType, inInlined, last := function(), function(), function(), function()
	u := firstUnit(sectionsOf(4, "GNU C", nil,
		first,
		entry(dwarf.TagSubprogram, attrs{dwarf.AttrName: "only declared"}),
		entry(dwarf.TagStructType, attrs{}, entry(dwarf.TagInlinedSubroutine, attrs{}, inInlined), inType),
		last))
	for nests, want := range map[bool][]*node{false: {first, last}, true: {first, inType, last}} {
		u.nests = nests
		got, ok := u.skim(u.top.Offset, dwarf.TagSubprogram, u.mayHoldFunctions)
		if !ok || !slices.EqualFunc(got, want, isAt) {
			t.Errorf("where nesting is %t, got %v, %t", nests, got, ok)
		}
	}
}

func TestSkimCountsTheCallsAroundAnInlinedOne(t *testing.T) {
	call := func(children ...*node) *node {
		return entry(dwarf.TagInlinedSubroutine, spanning(4, 8, attrs{}), children...)
	}
	inner, sibling := call(), call()
	outer := call(entry(dwarf.TagLexDwarfBlock, attrs{}, inner))
	top := function(outer, function(call()), sibling)
	u := firstUnit(sectionsOf(4, "GNU C", nil, top))
	got, ok := u.skim(dwarf.Offset(top.offset), dwarf.TagInlinedSubroutine, mayHoldCalls)
	if !ok || !slices.EqualFunc(got, []*node{outer, inner, sibling}, isAt) {
		t.Fatalf("got %v, %t", got, ok)
	}
	if got[0].calls != 0 || got[1].calls != 1 || got[2].calls != 0 {
		t.Errorf("they lie in %d, %d and %d calls, want 0, 1 and 0", got[0].calls, got[1].calls, got[2].calls)
	}
}

func TestSkimGivesUpOnWhatItDoesNotKnow(t *testing.T) {
	const header = "04 00 00 00 00 00 08 " // of version 4, after the length
	const unit = "01 11 01 00 00 "         // an abbreviation with children and no attribute
	const withSibling = unit + "02 13 01 01 13 00 00 00"
	for name, c := range map[string]struct {
		entries, abbreviations string
		want                   bool
	}{
		"known forms":              {"01 02 00 00", unit + "02 24 00 0b 0b 3e 21 05 00 00 00", true},
		"forms whose size varies":  {"01 02 8101 6100 0107 020707 00", unit + "02 24 00 0b0f 0308 020a 0218 0000 00", true},
		"an indirect form":         {"01 02 0b 00 00", unit + "02 24 00 0b 16 00 00 00", false},
		"numbers out of order":     {"01 03 00", unit + "03 24 00 00 00 00", false},
		"a list that does not end": {"01 02", unit + "02 24 00 00 00 00", false},
		"a block past the end":     {"01 02 7f 00", unit + "02 24 00 02 0a 00 00 00", false},
		"a sibling, past junk":     {"01 02 12000000 7f 00", withSibling, true},
		"a sibling that lies back": {"01 02 0c000000 00 00", withSibling, true},
	} {
		body := synth.Hex(header + c.entries)
		u := firstUnit(map[string][]byte{"info": synth.Bytes(len(body), body), "abbrev": synth.Hex(c.abbreviations)})
		if _, ok := u.skim(11, dwarf.TagSubprogram, func(dwarf.Tag) bool { return false }); ok != c.want {
			t.Errorf("%s: skimmed is %t", name, ok)
		}
	}
}

func TestASkimThatFailsAddsNothing(t *testing.T) {
	sections := sectionsOf(4, "GNU C", nil, entry(dwarf.TagSubprogram, attrs{
		dwarf.AttrLowpc: uint64(synth.Base + synth.CodeAt), dwarf.AttrHighpc: uint64(synth.Base + synth.CodeAt + 1),
	}))
	body := sections["info"][4 : len(sections["info"])-1] // without the length, and the end of the list
	sections["info"] = synth.Bytes(len(body), body)
	if u := firstUnit(sections); len(u.pieces) != 1 || u.skimFunctions() {
		t.Errorf("the function is found %d times, want once, by a visit", len(u.pieces))
	}
}
