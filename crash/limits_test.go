package crash_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestBoundOnModulesIsNamed(t *testing.T) {
	for count, want := range map[int]bool{2048: false, 2049: true} {
		d := synth.NewDump()
		for i := range count {
			base := uint64(1+i) << 32
			d.AddModule(fmt.Sprintf("m%d.dll", i), base, uint32(i), nil)
			d.AddThread(1+i, base+synth.CodeAt, 0, 0)
		}
		warnings := strings.Join(process(t, d, crash.Options{}).Warnings, "\n")
		if strings.Contains(warnings, "2048 modules") != want {
			t.Errorf("%d modules: %q", count, warnings)
		}
	}
}

func TestBoundOnUnloadedModulesIsNamed(t *testing.T) {
	const unloadedList, count = 14, 257
	d := pluginDump()
	var entries []byte
	for i := range count {
		entries = append(entries, synth.Bytes(uint64(1+i)<<32, synth.ImageSize, 0, i, d.Text("plugin.dll"))...)
	}
	d.SetStream(unloadedList, 12, 24, count, entries)
	warnings := strings.Join(process(t, d, crash.Options{}).Warnings, "\n")
	if !strings.Contains(warnings, "256 of the 257 unloaded modules") {
		t.Errorf("got %q", warnings)
	}
}

func TestBoundOnFollowingCodeIsNamed(t *testing.T) {
	const stepsToExit = 32_768
	for nops, want := range map[int]bool{100: false, stepsToExit + 100: true} {
		image := &synth.Image{TimeStamp: theStamp}
		image.AddCode(strings.Repeat("90", nops) + "58 c3") // pop rax; ret
		d := dumpWith(image)
		const lowest = synth.Base + synth.CodeAt + 2
		d.AddThread(1, lowest+2, 0, 0, 0, 0, 0)
		d.AddThread(2, lowest, 0, 0, 0, 0, 0)
		warnings := strings.Join(process(t, d, crash.Options{}).Warnings, "\n")
		if strings.Contains(warnings, fmt.Sprintf("met its limit, first at %#x", lowest)) != want {
			t.Errorf("%d instructions: %q", nops, warnings)
		}
	}
}
