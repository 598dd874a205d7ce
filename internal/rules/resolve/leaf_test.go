package resolve

import (
	"reflect"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func asItIs(r *Result) any { return r.detached() }

func TestIsPlainLeaf(t *testing.T) {
	for name, c := range map[string]struct {
		code string
		from uint32
		want bool
	}{
		"a store through a pointer":   {"31 c0 48 89 01 c3", 0, true},
		"a load of an argument":       {"48 8b 44 24 28 c3", 0, true},
		"two returns":                 {"74 01 c3 31 c0 c3", 0, true},
		"a jump over other code":      {"eb 01 58 c3", 0, true},
		"a loop":                      {"ff c9 75 fc c3", 2, true},
		"a loop that is left upwards": {"c3 74 fd eb fc", 1, true},
		"as many branches as can be":  {strings.Repeat("74 00 ", maxLeafBranches) + "c3", 0, true},
		"more branches":               {strings.Repeat("74 00 ", maxLeafBranches+1) + "c3", 0, false},
		"a change of RBX":             {"31 db c3", 0, false},
		"the same, after a branch":    {"74 01 c3 31 db c3", 0, false},
		"the same, earlier in a loop": {"31 db 75 fc c3", 2, false},
		"a pop":                       {"58 c3", 0, false},
		"a store to the stack":        {"48 89 04 24 c3", 0, false},
		"a call":                      {"ff d1 c3", 0, false},
		"a switch":                    {"74 01 c3 ff e0", 0, false},
		"no return":                   {"eb fe", 0, false},
		"a way into an entry":         {"31 c0", 0, false},
		"a branch into an entry":      {"74 01 c3", 0, false},
		"a second path that runs on":  {"74 01 c3 31 c0", 0, false},
		"a second branch away":        {"74 01 c3 74 70 c3", 0, false},
		"a branch before the code":    {"74 f0 c3", 0, false},
	} {
		rules := New(build([][2]string{{c.code, ""}, {"c3", noCodes}}))
		rva := synth.CodeAt + c.from
		short := rules.TheShortWay(rva, false, asItIs)
		if (short != nil) != c.want {
			t.Errorf("%s: proven is %t", name, !c.want)
		} else if long, _ := rules.TheLongWay(rva, false); c.want && !reflect.DeepEqual(short, long) {
			t.Errorf("%s: %+v, not %+v", name, short, long)
		}
		if rules.TheShortWay(rva, true, asItIs) != nil {
			t.Errorf("%s: a function that calls is taken for a leaf", name)
		}
	}
}
