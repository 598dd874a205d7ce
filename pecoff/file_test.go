package pecoff_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

func threeFunctions() *synth.Image {
	image := new(synth.Image)
	for range 3 {
		image.Add("90 c3", "01 00 00 00")
	}
	return image
}

func TestFileAndMemoryGiveOneView(t *testing.T) {
	image := threeFunctions()
	image.Table = append(image.Table, xdata.Function{}, image.Table[0])
	memory := image.Mapped()
	inPieces := func(rva uint32) []byte { return memory[rva:max(rva&^7+8, 0x400)] }
	for _, f := range []*pecoff.File{synth.Must(pecoff.Parse(image.File())), synth.Must(pecoff.ParseMapped(inPieces))} {
		hasCode := bytes.HasPrefix(f.Bytes(synth.CodeAt+1), []byte{0xc3, 0x90})
		if !slices.Equal(f.Functions(), image.Table) || !hasCode || len(f.Warnings) > 0 {
			t.Errorf("got %x, %v", f.Functions(), f.Warnings)
		}
		onlyCodeRuns := f.Executable(synth.CodeAt) && !f.Executable(synth.DataAt)
		if f.Bytes(synth.ImageSize) != nil || !onlyCodeRuns || f.ImageBase() != synth.Base {
			t.Errorf("the sections are %+v", f.Sections)
		}
	}
}

func TestDirectoryDecidesTheTable(t *testing.T) {
	for size, want := range map[uint32]string{24: "2 0 false", 30: "2 1 false", 0xfffffff0: "3 1 true"} {
		image := threeFunctions()
		image.Directories = map[int][2]uint32{3: {synth.TableAt, size}}
		f := synth.Must(pecoff.Parse(image.File()))
		cutShort := errors.Is(errors.Join(f.Warnings...), pecoff.ErrCutShort)
		if got := fmt.Sprint(len(f.Functions()), len(f.Warnings), cutShort); got != want {
			t.Errorf("size %d: %s, want %s", size, got, want)
		}
	}
}

func nameAt(symbols []pecoff.Symbol, rva uint32) string {
	if i := slices.IndexFunc(symbols, func(s pecoff.Symbol) bool { return s.RVA == rva }); i >= 0 {
		return symbols[i].Name
	}
	return ""
}

func TestRelocationsResolveToNames(t *testing.T) {
	for name, want := range map[string]string{"gcc.o": "__gxx_personality_seh0", "msvc.obj": "__CxxFrameHandler3"} {
		f := synth.Must(pecoff.Parse(synth.Read(t, "testdata/"+name)))
		symbols, got := synth.Must(f.Symbols()), ""
		for _, entry := range f.Functions() {
			var info xdata.Info
			synth.Must(info.Decode(f.Bytes(entry.UnwindInfo)))
			if nameAt(symbols, entry.Begin) == "catcher" {
				got = nameAt(symbols, info.Handler)
			}
		}
		if !f.Object || got != want {
			t.Errorf("%s: the handler is %q", name, got)
		}
	}
}

func TestHybridImagesGiveTheirX64Table(t *testing.T) {
	for _, name := range []string{"arm64ec.dll", "arm64x.dll"} {
		f := synth.Must(pecoff.Parse(synth.Read(t, "testdata/"+name)))
		table := f.Functions()
		if len(table) != 1 || f.Bytes(table[0].Begin)[0] != 0x48 || f.IsARM64(table[0].Begin) || !f.IsARM64(0x1000) {
			t.Errorf("%s: %x", name, table)
		}
	}
}

func TestLinkage(t *testing.T) {
	f := synth.Must(pecoff.Parse(synth.Read(t, "testdata/msvc.exe")))
	got := fmt.Sprint(synth.Must(f.Exports()), synth.Must(f.Imports()))
	namesPDB := bytes.HasSuffix(f.CodeView(), []byte("msvc.pdb\x00"))
	if !strings.Contains(got, "{catcher ") || !strings.Contains(got, "{ExitProcess ") || !namesPDB {
		t.Errorf("%s %q", got, f.CodeView())
	}
}

func TestEveryCutIsReported(t *testing.T) {
	data := threeFunctions().File()
	for size := range data {
		if f, err := pecoff.Parse(data[:size]); err == nil && !errors.Is(errors.Join(f.Warnings...), pecoff.ErrCutShort) {
			t.Errorf("a file cut to %d bytes passes", size)
		}
	}
	data[0x45] = 0xaa
	if _, err := pecoff.Parse(data); fmt.Sprint(err) != "is an ARM64 PE image; expected an x64 PE image or COFF object" {
		t.Error(err)
	}
}
