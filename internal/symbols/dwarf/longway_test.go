package dwarf

import (
	"debug/dwarf"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

// TestShortCutsFindWhatDebugDWARFDoes also reads the corpus's images, if CORPUS is set.
func TestShortCutsFindWhatDebugDWARFDoes(t *testing.T) {
	functions := 0
	for _, path := range synth.FixturesAndCorpus() {
		image, err := pecoff.Open(path)
		if err != nil {
			continue // it is no x64 image
		}
		if IsIn(image) {
			t.Run(filepath.Base(path), func(t *testing.T) { functions += compareUnits(t, image) })
		}
		if err := image.Close(); err != nil {
			t.Error(err)
		}
	}
	t.Logf("%d pieces of functions are compared", functions)
	if functions == 0 {
		t.Error("no function is compared")
	}
}

func compareUnits(t *testing.T, image *pecoff.File) (functions int) {
	quick, whole := New(image, image), New(image, image)
	quick.index()
	whole.index()
	if err := whole.open(); err != nil {
		t.Fatal(err)
	}
	for i, h := range quick.headers {
		u, long := synth.Must(quick.readUnit(h)), synth.Must(whole.readUnit(h))
		long.pieces = nil
		if err := long.visitFunctions(); err != nil || len(u.pieces) != len(long.pieces) {
			t.Fatalf("unit %#x has %d pieces, want %d; %v", h.start, len(u.pieces), len(long.pieces), err)
		}
		symbol.Sort(long.pieces)
		covered, lines := whole.codeOf(long.top), linesByDebugDWARF(long)
		for j, p := range long.pieces {
			got := synth.Must(u.function(u.pieces[j]))
			want := (&symbol.Function{Range: p.Range, Inlines: synth.Must(long.visitInlines(p.entry))}).Piece(p.Range, 0)
			if got.Range != want.Range || !reflect.DeepEqual(got.Inlines, want.Inlines) {
				t.Errorf("the function at %#x is %+v, want %+v", p.Begin, got, want)
			}
			if wantLines := symbol.Within(lines, p.Range); !slices.Equal(got.Lines, wantLines) {
				t.Errorf("the function at %#x has the lines %v, want %v", p.Begin, got.Lines, wantLines)
			}
			holds := func(r symbol.Range) bool { return r.Contains(p.Begin) }
			isIndexed := slices.ContainsFunc(quick.ranges, func(r unitRange) bool { return r.index == i && holds(r.Range) })
			if isIndexed != slices.ContainsFunc(covered, holds) {
				t.Errorf("the function at %#x is indexed: %t", p.Begin, isIndexed)
			}
		}
		functions += len(long.pieces)
	}
	return functions
}

func linesByDebugDWARF(u *unit) (lines []symbol.Line) {
	r := synth.Must(u.dwarf.LineReader(u.top))
	last := dwarf.LineEntry{EndSequence: true}
	for next := last; r != nil && r.Next(&next) == nil; last = next {
		if covered, ok := u.toRVAs(last.Address, next.Address); ok && !last.EndSequence && last.File != nil {
			position := symbol.Position{File: last.File.Name, Line: uint32(last.Line)}
			lines = append(lines, symbol.Line{Range: covered, Position: position})
		}
	}
	symbol.Sort(lines)
	return lines
}
