package minidump_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
)

func TestModuleNameByAddress(t *testing.T) {
	const low, high = 0x10_0000, 0x20_0000
	d := synth.NewDump()
	d.AddModule(`C:\b.dll`, high, 0, nil)
	d.AddModule(`C:\a.exe`, low, 0, nil)
	d.AddThread(1, 0, 0)
	dump := synth.Must(minidump.Parse(d.File()))
	for address, want := range map[uint64]string{
		low - 1: "", low: "a.exe", low + synth.ImageSize - 1: "a.exe", low + synth.ImageSize: "", high: "b.dll",
	} {
		if got := dump.ModuleName(address); got != want {
			t.Errorf("%#x is in %q, want %q", address, got, want)
		}
	}
}

func TestStacksLeavesOutEmptyOnes(t *testing.T) {
	d := synth.NewDump()
	d.AddThread(1, 0, 0)
	d.AddThread(2, 0, 0, 7, 8)
	d.AddThread(3, 0, 0, 9)
	for address, stack := range synth.Must(minidump.Parse(d.File())).Stacks() {
		if address != synth.StackAt || len(stack) != 16 {
			t.Errorf("the first stack has %d bytes at %#x", len(stack), address)
		}
		return
	}
	t.Error("there is no stack")
}
