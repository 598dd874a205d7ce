package dwarf

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// FuzzVariables reads the value of every variable that it finds, and so its types.
func FuzzVariables(f *testing.F) {
	lists := synth.Hex("04 00 20 08 53 93 04 74 00 9f 93 04 00")
	listed := sectionsOf(5, "GNU C", lists, function(local("v", list(0))))
	for _, s := range []map[string][]byte{nested(), typed(), listed} {
		f.Add(s["info"], s["abbrev"], s["loclists"], uint8(body), false)
	}
	f.Fuzz(func(t *testing.T, info, abbrev, lists []byte, offset uint8, inCall bool) {
		sections := map[string][]byte{
			"info": info, "abbrev": abbrev, "loc": lists, "loclists": lists, "line": listed["line"], "addr": listed["addr"],
		}
		levels, _ := dataOf(sections).VariablesAt(variable.Point{RVA: synth.CodeAt + uint32(offset), InCall: inCall})
		reader := variable.Reader{Machine: machine{}}
		for _, variables := range levels {
			for i := range variables {
				v := reader.Read(&variables[i])
				isShown := v.Value != "" || len(v.Members) > 0
				if v.Type == "" || (isShown && v.Unavailable != "") {
					t.Errorf("a malformed value: %+v", v)
				}
			}
		}
	})
}

func TestAUnitThatEndsInANumberIsAnError(t *testing.T) {
	// Version 4, with no entry but the first byte of an abbreviation's number.
	data := dataOf(map[string][]byte{"info": synth.Hex("08 00 00 00 04 00 00 00 00 00 08 80"), "abbrev": {0}})
	data.index()
	if data.err == nil || !strings.Contains(data.err.Error(), "no entry at 0xb") {
		t.Errorf("the error is %v", data.err)
	}
}
