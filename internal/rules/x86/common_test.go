package x86

import (
	"math/rand/v2"
	"testing"
)

// TestCommonFormsAgreeWithTheDecoder tries every opcode and ModRM byte, with and without each REX prefix.
func TestCommonFormsAgreeWithTheDecoder(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	common := 0
	for rex := 0x3f; rex <= 0x4f; rex++ {
		for i := range 1 << 16 {
			var code [window + 1]byte
			for j := range 12 {
				code[j] = byte(random.Uint32())
			}
			code[0], code[1], code[2] = byte(rex), byte(i>>8), byte(i)
			start := code[:window]
			if rex == 0x3f {
				start = code[1:]
			}
			got, want := blank, blank
			if !got.decodeCommon((*[window]byte)(start)) {
				continue
			}
			common++
			want.decodeAny(start)
			if got != want {
				t.Fatalf("% x is %+v, want %+v", start[:12], got, want)
			}
		}
	}
	if common < 100_000 {
		t.Errorf("only %d instructions were common", common)
	}
}
