package compare

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestCabinetsAgainstCabextract(t *testing.T) {
	var paths []string
	if corpus := os.Getenv("CORPUS"); corpus != "" {
		paths = synth.Must(filepath.Glob(filepath.Join(corpus, "public", "cabinets", "*_")))
	}
	for seed := range 42 {
		bits, callSpan := uint16(15+seed%7), []int{0, 70_000, 12_000_000}[seed%3]
		cabinet, _ := synth.RandomLZX(uint64(seed), bits, 1<<bits+100_000+seed, callSpan) // so that the window wraps
		paths = append(paths, synth.Write(t, t.TempDir(), "a.cab", cabinet))
	}
	for _, path := range paths {
		want, err := tool(t, "cabextract", "--quiet", "--pipe", path).Output()
		if err != nil {
			t.Fatalf("cabextract %s: %v", path, err)
		}
		var got bytes.Buffer
		err = file.ExtractCabinet(&got, synth.Must(os.ReadFile(path)), file.MaxUnpacked)
		if err != nil || !bytes.Equal(got.Bytes(), want) {
			t.Errorf("%s: our %d bytes are not cabextract's %d (%v)", path, got.Len(), len(want), err)
		}
	}
}
