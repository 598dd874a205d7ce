package x86

import (
	"math/rand/v2"
	"testing"

	"github.com/unwind64/unwind64/xdata"
)

// TestSkipAgreesWithDecode tries every opcode and ModRM byte, with and without each REX prefix.
func TestSkipAgreesWithDecode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	skipped := 0
	for _, prefix := range []string{"", "\x40", "\x41", "\x42", "\x44", "\x48", "\x4f", "\x0f", "\x45\x0f"} {
		for i := range 1 << 16 {
			var code [16]byte
			for j := range code {
				code[j] = byte(random.Uint32())
			}
			copy(code[copy(code[:], prefix):], []byte{byte(i >> 8), byte(i)})
			watch := Watch{Writes: random.Uint64() &^ (1<<xdata.RAX | 1<<xdata.RDX), Base: xdata.RBP, From: -64, To: 64}
			if size := skipOne(&code, &watch); size > 0 {
				skipped++
				var inst Inst
				inst.Decode(code[:])
				if uint(inst.Len) != size || mustStopAt(&inst, &watch) {
					t.Fatalf("% x is passed over as %d bytes, and is %+v", code, size, inst)
				}
			}
		}
	}
	if skipped < 100_000 {
		t.Errorf("only %d instructions were passed over", skipped)
	}
}

func mustStopAt(inst *Inst, w *Watch) bool {
	switch inst.Op {
	case Invalid, Push, Pop, Push2, Pop2, Leave, Jump, JumpVia, Return, ReturnFromInterrupt:
		return true
	}
	stores := inst.Stores || (inst.Op == Move && inst.Dst == None)
	inRange := inst.Mem.Known && inst.Mem.Base == w.Base && w.From <= inst.Mem.Disp && inst.Mem.Disp < w.To
	return inst.Changes()&(w.Writes|1<<xdata.RSP) != 0 || (stores && inRange)
}
