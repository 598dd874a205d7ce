package file

import (
	"bytes"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

var content = bytes.Repeat([]byte("later blocks refer to earlier ones "), 2500)

func TestExtractCabinet(t *testing.T) {
	for _, method := range []uint16{methodStored, methodMSZIP} {
		var out bytes.Buffer
		err := ExtractCabinet(&out, synth.Cabinet(content, method), 1<<20)
		if err != nil || !bytes.Equal(out.Bytes(), content) {
			t.Errorf("method %d: %d bytes, %v", method, out.Len(), err)
		}
	}
}

func TestCabinetChecksum(t *testing.T) {
	const sumAt = 62
	cabinet := synth.Cabinet([]byte("abcdefg"), methodStored)
	copy(cabinet[sumAt:], synth.Bytes(0x64636261^0x656667^0x00070007))
	if err := ExtractCabinet(new(bytes.Buffer), cabinet, 7); err != nil {
		t.Error(err)
	}
	cabinet[len(cabinet)-1]++
	if err := ExtractCabinet(new(bytes.Buffer), cabinet, 7); err == nil {
		t.Error("a changed byte passed")
	}
}

func TestCabinetRefusals(t *testing.T) {
	for want, data := range map[string][]byte{
		"uses Quantum":           synth.Cabinet(content, methodQuantum),
		"window has 22 bits":     synth.Cabinet(content, methodLZX|22<<8),
		"over the limit of 1000": synth.Cabinet(content, methodMSZIP),
		"block 0 of the cabinet": synth.Cabinet(content[:900], methodMSZIP)[:80],
		"is a text file":         []byte("Not Found"),
	} {
		if err := ExtractCabinet(new(bytes.Buffer), data, 1000); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}

func FuzzExtract(f *testing.F) {
	const limit = 1 << 17
	f.Add(synth.Cabinet(content, methodMSZIP))
	f.Add(synth.Cabinet(content[:100], methodStored))
	lzx, _ := synth.RandomLZX(1, 15, 3000, 12_000_000)
	f.Add(lzx)
	f.Add(synth.ZIP("a", "text"))
	f.Fuzz(func(t *testing.T, data []byte) {
		members, _ := Members(data)
		for _, member := range members[:min(len(members), 4)] {
			var out bytes.Buffer
			_ = member.Extract(&out, limit)
			if out.Len() > limit {
				t.Errorf("%d bytes came out", out.Len())
			}
		}
	})
}
