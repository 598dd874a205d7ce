package dwarf

import (
	"debug/dwarf"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func TestSkimLooksWhereFunctionsMayBe(t *testing.T) {
	first, inType, inInlined, last := function(), function(), function(), function()
	data := dataOf(sectionsOf(4, "GNU C", nil,
		first,
		entry(dwarf.TagSubprogram, attrs{dwarf.AttrName: "only declared"}),
		entry(dwarf.TagStructType, attrs{}, entry(dwarf.TagInlinedSubroutine, attrs{}, inInlined), inType),
		last))
	data.index()
	for nests, want := range map[bool][]*node{false: {first, last}, true: {first, inType, last}} {
		got, ok := data.skim(data.units[0].Offset, nests)
		if !ok || !slices.EqualFunc(got, want, func(s skimmed, n *node) bool { return uint32(s.offset) == n.offset }) {
			t.Errorf("where nesting is %t, got %v, %t", nests, got, ok)
		}
	}
}

func TestSkimGivesUpOnWhatItDoesNotKnow(t *testing.T) {
	const header = "04 00 00 00 00 00 08 " // of version 4, after the length
	const unit = "01 11 01 00 00 "         // an abbreviation with children and no attribute
	for name, c := range map[string]struct {
		entries, abbreviations string
		want                   bool
	}{
		"known forms":              {"01 02 00 00", unit + "02 24 00 0b 0b 3e 21 05 00 00 00", true},
		"an indirect form":         {"01 02 0b 00 00", unit + "02 24 00 0b 16 00 00 00", false},
		"numbers out of order":     {"01 03 00", unit + "03 24 00 00 00 00", false},
		"a list that does not end": {"01 02", unit + "02 24 00 00 00 00", false},
	} {
		body := synth.Hex(header + c.entries)
		data := dataOf(map[string][]byte{"info": synth.Bytes(len(body), body), "abbrev": synth.Hex(c.abbreviations)})
		data.index()
		if _, ok := data.skim(11, false); ok != c.want {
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
	data := dataOf(sections)
	data.index()
	if u := (&unit{Data: data, top: data.units[0]}); u.skimFunctions() || len(u.pieces) > 0 {
		t.Errorf("%d pieces are added", len(u.pieces))
	}
}

// TestSkimFindsWhatDebugDWARFDoes also reads the corpus's images, if CORPUS is set.
func TestSkimFindsWhatDebugDWARFDoes(t *testing.T) {
	paths := synth.Must(filepath.Glob(synth.Path("testdata/*.*")))
	if corpus := os.Getenv("CORPUS"); corpus != "" {
		paths = append(paths, synth.Must(filepath.Glob(filepath.Join(corpus, "images", "*")))...)
	}
	skimmed, units := 0, 0
	for _, path := range paths {
		image, err := pecoff.Open(path)
		if err != nil {
			continue // it is no x64 image
		}
		data := New(image, image)
		data.index()
		for _, top := range data.units {
			quick, slow := &unit{Data: data, top: top, nests: mayNest(top)}, &unit{Data: data, top: top, nests: mayNest(top)}
			units++
			if !quick.skimFunctions() {
				continue
			}
			skimmed++
			sameCode := func(a, b piece) bool { return a.Range == b.Range && a.offset == b.offset }
			if err := slow.visitFunctions(); err != nil || !slices.EqualFunc(quick.pieces, slow.pieces, sameCode) {
				t.Errorf("%s, unit %#x: %d pieces, not %d; %v", path, top.Offset, len(quick.pieces), len(slow.pieces), err)
			}
		}
		if err := image.Close(); err != nil {
			t.Error(err)
		}
	}
	t.Logf("%d of %d units are skimmed", skimmed, units)
	if skimmed == 0 {
		t.Error("no unit is skimmed")
	}
}
