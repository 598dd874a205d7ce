package audit

import (
	"fmt"
	"slices"
	"testing"
)

func TestFindingsInObjectsHaveTheirFunctionAndLine(t *testing.T) {
	checks := newAudit(t, nil)
	if err := checks.Check([]string{"testdata/leaves.obj", "testdata/leaf.o"}); err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, f := range findingsOf(checks.files) {
		if f.Rule == missingEntry {
			got = append(got, fmt.Sprintf("%s %s:%d", f.name, baseName(f.position.File), f.position.Line))
		}
	}
	want := []string{"second leaves.asm:9", "careless leaves.asm:13", "faulty leaf.s:9"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
