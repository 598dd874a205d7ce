package audit

import "testing"

func TestSpaceAroundPatternIsDropped(t *testing.T) {
	for pattern, want := range map[string]bool{"operator n*\r": true, " operator new ": true, "operatornew": false} {
		checks := New(Options{IgnoredFunctions: []string{pattern}})
		if got := checks.ignores(Key{Function: "operator new"}); got != want {
			t.Errorf("%q: %t", pattern, got)
		}
	}
}
