package pecoff_test

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func TestImportBySlot(t *testing.T) {
	var image synth.Image
	name := func(text string) uint64 { return uint64(image.AddData(uint16(0), text+"\x00")) }
	first := image.AddData([]uint64{name("one"), 1<<63 | 7, 0})
	second := image.AddData([]uint64{name("two"), 0})
	a, b := image.AddData("a.dll\x00"), image.AddData("b.dll\x00")
	// The descriptors are not in the order of their slots.
	descriptors := image.AddData([]uint32{0, 0, 0, b, second, 0, 0, 0, a, first, 0, 0, 0, 0, 0})
	image.Directories = map[int][2]uint32{1: {descriptors, 60}}
	f := synth.Must(pecoff.Parse(image.File()))
	for slot, want := range map[uint32][2]string{
		first - 8: {}, first: {"a.dll", "one"}, first + 8: {"a.dll", ""}, first + 16: {},
		second: {"b.dll", "two"}, second + 8: {},
	} {
		if library, function := f.Import(slot); [2]string{library, function} != want {
			t.Errorf("slot %#x is for %q in %q, want %q", slot, function, library, want)
		}
	}
}

func TestExportByName(t *testing.T) {
	f := synth.Must(pecoff.Parse(synth.Read(t, "testdata/msvc.exe")))
	if rva, ok := f.Export("catcher"); !ok || !f.Executable(rva) {
		t.Errorf("catcher is at %#x: %t", rva, ok)
	}
	if rva, ok := f.Export(""); ok {
		t.Errorf("no name is at %#x", rva)
	}
}

func TestBoundOnANameIsNamed(t *testing.T) {
	var image synth.Image
	thunks := image.AddData([]uint64{uint64(image.AddData(uint16(0), strings.Repeat("x", 16<<10)+"\x00")), 0})
	descriptors := image.AddData([]uint32{0, 0, 0, image.AddData("a.dll\x00"), thunks, 0, 0, 0, 0, 0})
	image.Directories = map[int][2]uint32{1: {descriptors, 40}}
	_, err := synth.Must(pecoff.Parse(image.File())).Imports()
	if err == nil || !strings.Contains(err.Error(), "limit of 16 KiB") {
		t.Errorf("got %v", err)
	}
}
