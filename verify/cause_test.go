package verify

import "testing"

func TestWhatOnlyTheToolchainCanChange(t *testing.T) {
	for name, c := range map[string]struct {
		build builder
		want  bool
	}{
		"a jump to a cold part":                {all(one(sub28+"eb 00", alloc28), one("cc", coldOf28)), true},
		"a dispatch with REX.W":                {one(sub28+"48 ff e0", alloc28), false},
		"the jump back from a cold part":       {all(one(sub28+"74 05"+add28+"c3", alloc28), one("eb f9", coldOf28)), true},
		"a dispatch with REX.W in a cold part": {all(one(sub28+"74 01 cc", alloc28), one("48 ff e0", coldOf28)), false},
		"a jump to code with no entry":         {all(one(sub28+"eb 00", alloc28), bare(add28+"c3")), false},

		"Go's stub": {all(byGo, one("76 06"+setRBP+"5d c3 | ff d2 90 eb f3", "01 06 02 05 06 03 03 50")), true},
	} {
		if f := firstFinding(t, c.build); f.Toolchain != c.want {
			t.Errorf("%s: got %+v", name, f)
		}
	}
}
