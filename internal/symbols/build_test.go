package symbols

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func TestJudge(t *testing.T) {
	const base = 0x7ff0_0000_0000
	image := synth.Image{TimeStamp: 1}
	image.Add("48b8 0010004001000000 48ff1500100000 0f1f440000"+strings.Repeat("4801c8", 60), "01 00 00 00")
	data := image.File()
	le.PutUint32(data[le.Uint32(data[0x3c:])+24+64:], 7)
	file, other := synth.Must(pecoff.Parse(data)), strings.Repeat("31d2", 20)
	for name, c := range map[string]struct {
		checksum uint32
		patch    string
		want     error
	}{
		"same":        {7, "", nil},
		"relocated":   {0, "48b8 00100000f07f0000", nil},
		"breakpoint":  {0, "cc", nil},
		"detour":      {0, "e9 0000f0ff 9090", nil},
		"far hook":    {0, "ff2500000000 1122334455660000", nil},
		"retpoline":   {0, "48b8 0010004001000000 4c8b1500100000 e800000300", nil},
		"small patch": {0, "48b8 0010004001000000 31c0c3", errDoubtful},
		"rewritten":   {7, other, errDoubtful},
		"signed copy": {8, "", errDoubtful},
		"other code":  {0, other, ErrOtherBuild},
		"other build": {8, "31d2", ErrOtherBuild},
	} {
		memory := slices.Clone(image.Code)
		copy(memory, synth.Hex(c.patch))
		loaded := Loaded{base, maps.All(map[uint64][]byte{base + synth.CodeAt: memory})}
		if err := (Module{TimeStamp: 1, Checksum: c.checksum}).Judge(file, loaded); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
	if err := (Module{Checksum: 8}).Judge(file, Loaded{}); !errors.Is(err, ErrOtherBuild) {
		t.Errorf("by the checksum alone: %v", err)
	}
}

func TestAliasesAreNotFolding(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"width", "height"}: true, {"?f@@YAXH@Z", "?f@@YAXI@Z"}: true, {"open", "_open"}: false,
		{"_ZN1AC1Ev", "_ZN1AC2Ev"}: false, {"??_EA@@UEAAPEAXI@Z", "??_GA@@UEAAPEAXI@Z"}: false,
	} {
		publics := []symbol.Label{{Name: pair[0], Function: true}, {Name: pair[1], Function: true}, {Name: "label"}}
		if got := NewNames(nil, nil, nil).foldingAt(0, pair[0], nil, publics); got.Folded != want {
			t.Errorf("%v: %+v", pair, got)
		}
	}
}

func TestFoldingInASymbolFile(t *testing.T) {
	const text = "MODULE windows x86_64 1 a\nFUNC m 10 4 0 f\nFUNC 20 4 0 g\nPUBLIC m 30 0 h\n"
	n := NewNames(nil, nil, synth.Must(breakpad.Parse([]byte(text))))
	for rva, want := range map[uint32]bool{0x11: true, 0x21: false, 0x31: true} {
		if got := synth.Must(n.At(rva)); got.Folded != want {
			t.Errorf("at %#x: %+v", rva, got)
		}
	}
}

func TestSignedAfterTheBuild(t *testing.T) {
	var image synth.Image
	image.Add("90 c3", "01 00 00 00")
	data := image.File()
	var built uint32
	for word := range slices.Chunk(data, 2) {
		built += uint32(le.Uint16(append(word, 0)))
		built = built&0xffff + built>>16
	}
	built += uint32(len(data))
	optional := data[le.Uint32(data[0x3c:])+24:]
	copy(optional[64:], synth.Bytes(1))
	copy(optional[144:], synth.Bytes(len(data), 8))
	signed := synth.Must(pecoff.Parse(append(data, "a signer"...)))
	for checksum, want := range map[uint32]error{built: nil, built + 100: ErrOtherBuild} {
		if err := (Module{Checksum: checksum}).Judge(signed, Loaded{}); !errors.Is(err, want) {
			t.Errorf("checksum %#x: %v", checksum, err)
		}
	}
}
