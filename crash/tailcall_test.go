package crash_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestTailCalls(t *testing.T) {
	// At 0x00 is the caller, which calls 0x10. At 0x20 is the function that crashed.
	const toCallee, withLine, noLine = "e9 0b 00 00 00", "FUNC 1010 10 0 middle\n1010 10 7 0\n", "PUBLIC 1010 0 middle\n"
	for name, c := range map[string]struct{ code, record, callee, want string }{
		"a body that is one jump": {toCallee, withLine, "last", "middle"},
		"a conditional tail call": {"85 c9 75 0c c3", withLine, "last", "middle"},
		"through a pointer":       {"90 48 ff e0", noLine, "last", "middle"},
		"a thunk":                 {toCallee, noLine, "last", ""},
		"an import":               {"ff 25 00 10 00 00", noLine, "last", ""},
		"a cold part":             {"85 c9 75 0c c3", withLine, "middle.cold", ""},
		"separated code":          {"85 c9 75 0c c3", withLine, "middle", ""},
		"no jump leaves it":       {"85 c9 75 00 c3", withLine, "last", ""},
		"no name":                 {"85 c9 75 0c c3", "", "last", ""},
	} {
		padded := func(code string) string { return code + strings.Repeat(" cc", 16-len(synth.Hex(code))) }
		image := &synth.Image{TimeStamp: theStamp}
		image.Add(padded("53 e8 0a 00 00 00 5b c3"), theRecord)
		image.AddCode(padded(c.code) + " 89 08 c3")
		id := fmt.Sprintf("%08X%08X%017X", theStamp, synth.ImageSize, 0)
		folder := t.TempDir()
		synth.Write(t, folder, "app.dll", image.File())
		synth.Write(t, folder, "app.dll.sym", fmt.Appendf(nil,
			"MODULE windows x86_64 %s app.dll\nFILE 0 a.c\nFUNC 1000 8 0 first\n%sFUNC 1020 3 0 %s\n",
			id, c.record, c.callee))
		d := synth.NewDump()
		d.AddModule("app.dll", synth.Base, theStamp, nil)
		d.AddThread(1, synth.Base+synth.CodeAt+0x20, 0, synth.Base+synth.CodeAt+6, 0, 0)
		frames := process(t, d, crash.Options{SymbolPaths: []string{folder}}).Threads[0].Frames
		if len(frames) < 2 || frames[0].Symbol == nil || frames[1].Guess || frames[1].TailCalled != c.want {
			t.Errorf("%s: want %q in %+v", name, c.want, frames)
		}
	}
}

func TestBoundsOnTailCallsAreNamed(t *testing.T) {
	const steps, sites = "4096 instructions of a function", "4096 calls are examined"
	for _, c := range []struct {
		nops, calls int
		want        string
	}{{4095, 1, ""}, {4096, 2, steps}, {0, 4096, ""}, {0, 4098, sites}} {
		// The middle function has its nops and a jump to the last one, which each thread is in at another place.
		const middle = synth.CodeAt + 8
		last := middle + c.nops + 2
		image := &synth.Image{TimeStamp: theStamp}
		image.Add("53 e8 02 00 00 00 5b c3", theRecord)
		image.AddCode(strings.Repeat("90", c.nops) + "eb 00" + strings.Repeat("c3", c.calls))
		folder := t.TempDir()
		synth.Write(t, folder, "app.dll", image.File())
		synth.Write(t, folder, "app.dll.sym", fmt.Appendf(nil,
			"MODULE windows x86_64 %08X%08X%017X app.dll\nFILE 0 a.c\n"+
				"FUNC %x %x 0 middle\n%[4]x 1 7 0\nFUNC %[6]x %x 0 last\n",
			theStamp, synth.ImageSize, 0, middle, last-middle, last, c.calls))
		d := synth.NewDump()
		d.AddModule("app.dll", synth.Base, theStamp, nil)
		for i := range c.calls {
			d.AddThread(1+i, synth.Base+uint64(last+i), 0, synth.Base+synth.CodeAt+6, 0, 0)
		}
		report := process(t, d, crash.Options{SymbolPaths: []string{folder}})
		if c.want == "" && (len(report.Warnings) > 0 || report.Threads[c.calls-1].Frames[1].TailCalled != "middle") {
			t.Errorf("%+v: no note, or the warnings %q", c, report.Warnings)
		}
		if c.want != "" && (len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], c.want)) {
			t.Errorf("%+v: the warnings are %q", c, report.Warnings)
		}
	}
}
