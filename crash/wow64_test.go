package crash_test

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestWOW64CodeIsNotReadAsX64(t *testing.T) {
	const app, wow64 = 0x400000, 0x77000000
	for _, hosted := range []bool{true, false} {
		d := synth.NewDump()
		d.AddModule(`C:\app.exe`, app, 1, nil)
		d.AddModule(`C:\Windows\System32\wow64.dll`, wow64, 2, nil)
		if hosted {
			d.AddModule(`C:\Windows\System32\wow64cpu.dll`, wow64+0x100000, 3, nil)
		}
		d.AddThread(1, app+0x1000, 0, app+0x2000, app+0x3000)
		d.AddMemory(app+0x1000, synth.Hex("40 8b 00 c3"))
		d.SetException(1, 0xc0000005, d.Context(app+0x1000, synth.StackAt, 0), 0, 0)
		options := crash.Options{Locals: true, Registers: true, Handlers: true}
		r := synth.Must(synth.Must(crash.NewProcessor(options)).Process(t.Context(), d.File()))
		for what, is := range map[string]bool{
			"marked":         r.Process.WOW64,
			"warned of":      strings.Contains(strings.Join(r.Warnings, ""), "32-bit stacks are not read"),
			"not unwound":    len(r.Threads[0].Frames) == 1,
			"not decoded":    r.Crash.Instruction == "",
			"needs no image": r.Modules[0].Image.Status == crash.NotNeeded,
		} {
			if is != hosted {
				t.Errorf("with WOW64 %v: %s is %v", hosted, what, is)
			}
		}
	}
}
