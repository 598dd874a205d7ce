package audit

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// Release 6d01737 wrote the baseline. It named one function after a local
// label, and did not tell another's overwritten RSI from its missing entry.
func TestFirstRevisionHidesRenamedAndSplitFindings(t *testing.T) {
	for revision, wantLeft := range map[int]int{firstRevision: 0, currentRevision: 2} {
		stored := synth.Must(ReadBaseline("testdata/leaves-revision1.json"))
		if revision == currentRevision {
			stored.revision = revision // a baseline of today means just what it says
		}
		checks := newAudit(t, stored)
		if err := checks.Check([]string{"testdata/leaves.obj"}); err != nil {
			t.Fatal(err)
		}
		if left := checks.files[0].findings; len(left) != wantLeft {
			t.Errorf("revision %d leaves %+v, want %d findings", revision, left, wantLeft)
		}
		if stale := checks.stale(); revision == firstRevision && len(stale) > 0 {
			t.Errorf("stale: %v", stale)
		}
	}
}

// Two functions share the key "unnamed". The baseline accepts the second, since its writer did not find the first.
func TestFirstRevisionHidesTheUnnamedFunctionThatItKnew(t *testing.T) {
	checks := newAudit(t, synth.Must(ReadBaseline("testdata/unnamed-revision1.json")))
	if err := checks.Check([]string{"testdata/unnamed.dll"}); err != nil {
		t.Fatal(err)
	}
	if left := checks.files[0].findings; len(left) != 1 || left[0].Function != 0x1020 {
		t.Errorf("left %+v, want only the function at 0x1020", left)
	}
}
