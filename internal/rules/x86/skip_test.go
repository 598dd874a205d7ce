package x86

import (
	"math/rand/v2"
	"testing"

	"github.com/unwind64/unwind64/xdata"
)

const watched = 64 // bytes on each side of the base

// TestSkipAgreesWithDecode tries every opcode and ModRM byte, after each kind of prefix.
func TestSkipAgreesWithDecode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	skipped := 0
	for _, prefix := range []string{"", "\x40", "\x41", "\x42", "\x44", "\x48", "\x4f", "\x0f", "\x45\x0f",
		"\x66", "\x66\x49", "\x66\x0f", "\xf2", "\xf2\x0f", "\xf3", "\xf3\x44\x0f"} {
		for i := range 1 << 16 {
			var code [32]byte
			for j := range code {
				code[j] = byte(random.Uint32())
			}
			copy(code[copy(code[:], prefix):], []byte{byte(i >> 8), byte(i)})
			// Few registers, so that one that is missed is not hidden by another.
			writes := random.Uint64() & random.Uint64() &^ (1<<xdata.RAX | 1<<xdata.RDX)
			base := xdata.Reg(random.IntN(16))
			var watch Watch
			watch.Set(writes, base, -watched, watched)
			stopsAtTransfers := random.IntN(2) == 0
			if stopsAtTransfers {
				watch.AddTransfers()
			}
			if size := Skip(code[:], 0, 1, &watch); size > 0 {
				skipped++
				var inst Inst
				inst.Decode(code[:])
				isTransfer := inst.IsCall() || inst.Op == Branch || inst.Op == Trap
				if int(inst.Len) != size || (stopsAtTransfers && isTransfer) || mustStopAt(&inst, writes, base) {
					t.Fatalf("% x is passed over as %d bytes, and is %+v", code, size, inst)
				}
			}
		}
	}
	if skipped < 100_000 {
		t.Errorf("only %d instructions were passed over", skipped)
	}
}

func mustStopAt(inst *Inst, writes uint64, base xdata.Reg) bool {
	switch inst.Op {
	case Invalid, Push, Pop, Push2, Pop2, Leave, Jump, JumpVia, Return, ReturnFromInterrupt:
		return true
	}
	stores := inst.Stores || (inst.Op == Move && inst.Dst == None)
	inRange := inst.Mem.Known && inst.Mem.Base == base && -watched <= inst.Mem.Disp && inst.Mem.Disp < watched
	return inst.Changes()&(writes|1<<xdata.RSP) != 0 || (stores && inRange)
}
