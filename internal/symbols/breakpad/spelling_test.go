package breakpad

import (
	"bufio"
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// A crash must have one signature from a PDB and from its symbol file. The names are Clang's.
func TestNamesComeBackAsInThePDB(t *testing.T) {
	for _, c := range []struct{ name, parameters string }{
		{"`anonymous namespace'::g", "(int)"},
		{"`anonymous namespace'::g", ""},
		{"k<&(anonymous namespace)::g>", "()"},
		{"`anonymous namespace'::k<&(anonymous namespace)::g>", "(`anonymous namespace'::T)"},
		{"(anonymous namespace)::fromDWARF", ""},
	} {
		code := symbol.Range{Begin: 0, End: 1}
		call := symbol.Inline{Name: c.name, Parameters: c.parameters, Ranges: []symbol.Range{code}}
		for _, function := range []*symbol.Function{
			{Range: code, Name: c.name, Parameters: c.parameters},
			{Range: code, Name: "outer", Inlines: []symbol.Inline{call}},
		} {
			var out bytes.Buffer
			w := bufio.NewWriter(&out)
			Write(w, &Contents{
				Header:    Header{DebugFile: "a.pdb", DebugID: "1"},
				Functions: []*symbol.Function{function},
				Rules:     slices.Values([]rule.Run{}),
			})
			_ = w.Flush()
			spelt := strings.ReplaceAll(c.name, "`anonymous namespace'", "(anonymous namespace)")
			if !strings.Contains(out.String(), " 0 "+spelt) {
				t.Errorf("%s is not spelt as by dump_syms:\n%s", c.name, &out)
			}
			f := synth.Must(Parse(out.Bytes()))
			if got := synth.Must(f.FunctionAt(0)).Frames(0)[0].Name; got != c.name || f.Damage != nil {
				t.Errorf("%s came back as %s: %v", c.name, got, f.Damage)
			}
		}
	}
}
