package minidump_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
)

func TestExecutable(t *testing.T) {
	const committed, reserved, readWrite, executeRead = 0x1000, 0x2000, 0x04, 0x20
	page := func(address uint64, state, protection int) []byte {
		return synth.Bytes(address, [16]byte{}, uint64(0x1000), state, protection, 0, 0)
	}
	d := synth.NewDump()
	d.AddThread(1, 0, 0)
	d.SetStream(16, 16, 48, uint64(4), // one entry is missing
		page(0x3000, reserved, executeRead), page(0x1000, committed, executeRead), page(0x2000, committed, readWrite))
	dump := synth.Must(minidump.Parse(d.File()))
	for address, want := range map[uint64][2]bool{
		0xfff: {}, 0x1000: {true, true}, 0x1fff: {true, true}, 0x2000: {false, true}, 0x3000: {false, true}, 0x4000: {},
	} {
		executable, known := dump.Executable(address)
		if [2]bool{executable, known} != want {
			t.Errorf("%#x: executable %v, known %v", address, executable, known)
		}
	}
	if len(dump.Warnings) != 1 {
		t.Errorf("warnings: %v", dump.Warnings)
	}
}
