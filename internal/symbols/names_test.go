package symbols

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func TestExportsNameOnlyTheirOwnFunctions(t *testing.T) {
	var image synth.Image
	exported := image.Add("90 c3", "01 00 00 00")
	private := image.Add("90 c3", "01 00 00 00")
	fragment := image.Add("90 c3", "21 00 00 00", exported)
	leaf, privateLeaf := image.AddCode("90 c3"), image.AddCode("90 c3")
	early := image.AddCode("48 89 7c 24 08")
	late := image.Add("c3", "01 00 00 00")
	names := image.AddData(image.AddData("?f@ns@@YAXXZ\x00"), image.AddData("leaf\x00"), image.AddData("early\x00"))
	directory := image.AddData([24]byte{}, 3, image.AddData(exported.Begin, leaf, early), names,
		image.AddData([]uint16{0, 1, 2}))
	image.Directories = map[int][2]uint32{0: {directory, 40}}

	n := NewNames(synth.Must(pecoff.Parse(image.File())), nil, nil)
	for rva, want := range map[uint32]string{
		exported.Begin + 1: "ns::f", private.Begin: "", fragment.Begin + 1: "ns::f", leaf + 1: "leaf", privateLeaf + 1: "",
		late.Begin: "early",
	} {
		if got := synth.Must(n.At(rva)).Function(); got != want {
			t.Errorf("at %#x: %q, want %q", rva, got, want)
		}
	}
}
