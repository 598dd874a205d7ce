package pecoff_test

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// openMapped opens an image, padded so that it is mapped and not read.
func openMapped(t *testing.T, image *synth.Image) *pecoff.File {
	t.Helper()
	padded := append(image.File(), make([]byte, 1<<20)...)
	return synth.Must(pecoff.Open(synth.Write(t, t.TempDir(), "large.dll", padded)))
}

func TestClosedFileGivesNothing(t *testing.T) {
	f := openMapped(t, threeFunctions())
	if err := errors.Join(f.Close(), f.Close()); err != nil {
		t.Fatal(err)
	}
	if f.Bytes(0) != nil || f.Bytes(synth.CodeAt) != nil || f.CodeView() != nil {
		t.Error("it still gives bytes")
	}
	for _, list := range []func() ([]pecoff.Symbol, error){f.Symbols, f.Exports, f.Imports} {
		if _, err := list(); !errors.Is(err, fs.ErrClosed) {
			t.Errorf("error = %v, want fs.ErrClosed", err)
		}
	}
}

func TestModuleSurvivesClose(t *testing.T) {
	image := new(synth.Image)
	listed := image.Add("53 90 5b c3", "01 01 01 00 01 30 00 00").Begin // push rbx; nop; pop rbx; ret
	known := image.Add("53 90 5b c3", "01 01 01 00 01 30 00 00").Begin  // what was learned of it stays true
	unlisted := image.AddCode("53 90 5b c3")
	f := openMapped(t, image)
	module := unwind.NewModule(f)
	_, _, err := module.Rule(known, unwind.Options{})
	if err := errors.Join(err, f.Close()); err != nil {
		t.Fatal(err)
	}

	if rule, _, err := module.Rule(listed+1, unwind.Options{}); err == nil {
		t.Errorf("got the rule %q from a closed file", rule)
	}
	mappings := unwind.Mappings{{Base: synth.Base, Size: synth.ImageSize, Module: module}}
	walker := unwind.NewWalker(mappings, unwind.Options{})
	stack := &unwind.Region{Address: 0x20000, Data: synth.Bytes(uint64(synth.Base+0x1002), uint64(synth.Base+0x1003))}
	for _, rva := range []uint32{listed + 1, unlisted + 1} {
		top := unwind.Context{RIP: synth.Base + uint64(rva)}
		top.GPR[xdata.RSP] = stack.Address
		frames, _ := walker.Addresses(nil, &top, stack)
		for _, frame := range frames[1:] {
			if !frame.Guess {
				t.Errorf("from %#x, the caller %#x is shown as certain", rva, frame.RIP)
			}
		}
	}
}
