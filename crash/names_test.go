package crash_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestNamesFindSymbolsElsewhere(t *testing.T) {
	const inMain, inHeaders = 0x109d, 0x10
	path := synth.Write(t, t.TempDir(), "crash.exe", synth.Read(t, "examples/crash.exe"))
	p := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: []string{synth.Path("examples")}}))
	names := synth.Must(p.OpenNames(t.Context(), path))
	synth.Must(0, p.Close())
	if names.Symbols.Status != crash.Found {
		t.Errorf("symbols: %+v", names.Symbols)
	}
	synth.Must(names.At(inMain)).Function = "edited"
	if got := synth.Must(names.At(inMain)); got.Function != "main" || got.Line != 35 {
		t.Errorf("in main: %+v", got)
	}
	if got := synth.Must(names.At(inHeaders)); got != nil {
		t.Errorf("in the headers: %+v", got)
	}
	synth.Must(0, names.Close())
	if _, err := names.At(inMain); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestNamesNeedAnImage(t *testing.T) {
	p := synth.Must(crash.NewProcessor(crash.Options{}))
	for _, name := range []string{"msvc.obj", "msvc.pdb", "absent.dll"} {
		_, err := p.OpenNames(t.Context(), synth.Path("testdata/"+name))
		if err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: error = %v", name, err)
		}
	}
}
