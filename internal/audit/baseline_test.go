package audit

import (
	"context"
	"maps"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func newAudit(t *testing.T, accepted *Accepted) *Audit {
	return New(Options{
		Accepted:      accepted,
		Warnf:         t.Logf,
		Progress:      func(string, int) (func(int), func()) { return func(int) {}, func() {} },
		Interruptible: func() (context.Context, context.CancelFunc) { return context.WithCancel(t.Context()) },
	})
}

// strippedFaults returns faults.dll without its COFF symbols and exports, so that no function has a name.
func strippedFaults(t *testing.T) []byte {
	const headerPointer, symbolTable, exportDirectory = 0x3c, 12, 136
	image := synth.Read(t, "testdata/faults.dll")
	header := image[image[headerPointer]:]
	clear(header[symbolTable:][:8])
	clear(header[exportDirectory:][:8])
	return image
}

// Release 6d01737 wrote the baseline. Its keys are digests of the functions' shapes.
func TestStoredBaselineHidesUnnamedFunctions(t *testing.T) {
	stored := synth.Must(ReadBaseline("testdata/unnamed-version1.json"))
	keys := maps.Clone(stored.left)
	for _, accepted := range []*Accepted{nil, stored} {
		checks := newAudit(t, accepted)
		if err := checks.CheckBytes("stripped.dll", strippedFaults(t), true); err != nil {
			t.Fatal(err)
		}
		if !maps.Equal(checks.Found, keys) {
			t.Errorf("found %v, want %v", checks.Found, keys)
		}
		if want := accepted == nil; checks.HasErrors() != want {
			t.Errorf("with the baseline %v: errors = %v, want %v", accepted, !want, want)
		}
	}
}

func TestUnknownRevisionIsRefused(t *testing.T) {
	for revision, isKnown := range map[string]bool{"-1": false, "1": true, "2": true, "99": false} {
		path := synth.Write(t, t.TempDir(), "known.json", []byte(`{"version": 1, "revision": `+revision+`}`))
		if _, err := ReadBaseline(path); (err == nil) != isKnown {
			t.Errorf("revision %s: %v", revision, err)
		}
	}
}
