package crash

import (
	"bufio"
	"bytes"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

func TestSymOfPDBAloneHasTheTablesFrames(t *testing.T) {
	sym, _, err := inspect.SymbolFileOfPDB("../testdata/msvc.pdb")
	var text bytes.Buffer
	out := bufio.NewWriter(&text)
	if err != nil || sym.Write(t.Context(), out) != nil || out.Flush() != nil {
		t.Fatal("no symbol file:", err)
	}
	image := synth.Must(pecoff.Open("../testdata/msvc.exe"))
	defer image.Close() //nolint:errcheck // only read from
	s := &standIn{sym: synth.Must(breakpad.Parse(text.Bytes())), headers: image}
	compared := 0
	for _, entry := range image.Functions() {
		middle := (entry.Begin + entry.End) / 2
		want := synth.Must(resolve.New(image).Strict(middle)).Frame
		got := s.Estimates(middle+1, true)
		if len(got) != 1 || got[0].Frame.Base != want.Base {
			continue
		}
		compared++
		if save, _ := got[0].Find(xdata.RBX); got[0].Frame != want || save.Where != rule.Lost {
			t.Errorf("at %#x: %+v, want %+v with RBX lost", middle, got[0], want)
		}
	}
	if compared == 0 || !s.sym.FromFrameSizes {
		t.Errorf("compared %d functions of\n%s", compared, &text)
	}
	for _, section := range image.Sections {
		if isData := s.CodeAt(section.RVA) == rule.NotCode; isData == section.Executable {
			t.Errorf("%s is taken for data: %t", section.Name, isData)
		}
	}
}

func TestPieceOfCodeGivesARuleIfItReturns(t *testing.T) {
	for code, isSure := range map[string]bool{
		"8b01 4883c420 5b c3": true,  // mov eax, [rcx]; add rsp, 0x20; pop rbx; ret
		"8b01 e900100000":     false, // a jump to bytes that the dump lacks
	} {
		piece := synth.Hex(code)
		memory := func(rva uint32) []byte {
			if rva-0x1000 >= uint32(len(piece)) {
				return nil
			}
			return piece[rva-0x1000:]
		}
		got, err := unwind.NewModule(codePieces{&standIn{memory: memory}, 0x9000}).Describe(0x1000, unwind.Options{})
		if (err == nil && !got.Guess) != isSure || (isSure && !strings.HasPrefix(got.Rule, "cfa=rsp+0x30")) {
			t.Errorf("%s: %+v, %v", code, got, err)
		}
	}
}
