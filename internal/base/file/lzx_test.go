package file

import (
	"bytes"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestLZX(t *testing.T) {
	for bits := uint16(15); bits <= 21; bits++ {
		cabinet, want := synth.RandomLZX(uint64(bits), bits, 300_001, 0)
		var out bytes.Buffer
		if err := ExtractCabinet(&out, cabinet, 1<<20); err != nil || !bytes.Equal(out.Bytes(), want) {
			t.Errorf("a window of %d bits: %d bytes, %v", bits, out.Len(), err)
		}
	}
}

func TestLZXCutShort(t *testing.T) {
	const packedSizeAt = 66
	for seed := range uint64(6) {
		cabinet, _ := synth.RandomLZX(seed, 15, 100, 0)
		cabinet[packedSizeAt], cabinet[packedSizeAt+1] = 20, 0
		if ExtractCabinet(new(bytes.Buffer), cabinet, 100) == nil {
			t.Errorf("seed %d: no error", seed)
		}
	}
}

func TestRestoreCalls(t *testing.T) {
	// Within the span, just before the file, past the span, and in the last ten bytes.
	frame := synth.Hex("e8 10800000 e8 ffffffff e8 00000100 e8 10800000 0000000000")
	want := synth.Hex("e8 10000000 e8 ffff0000 e8 00000100 e8 10800000 0000000000")
	restoreCalls(frame, 0x8000, 0x10000)
	if !bytes.Equal(frame, want) {
		t.Errorf("% x, want % x", frame, want)
	}
}
