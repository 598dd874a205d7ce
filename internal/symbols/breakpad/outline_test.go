package breakpad

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestOutline(t *testing.T) {
	const names = "MODULE windows x86_64 AB1 a.pdb\nFUNC 1000 20 0 f\nFUNC 1020 10 0 g\n"
	const cfi = "STACK CFI INIT 1100 10 .cfa: $rsp 8 + .ra: .cfa -8 + ^\n"
	for _, c := range []struct {
		text string
		rva  uint32
		want rule.Code
	}{
		{names, 0x1000, rule.FunctionStart},
		{names, 0x1001, rule.InFunction},
		{names, 0x1020, rule.MaybeCode},
		{names, 0x9000, rule.MaybeCode},
		{names + cfi, 0x1100, rule.InFunction},
		{names + cfi, 0x9000, rule.NotCode},
		{names + "INFO CFI_FROM_FRAME_SIZES\n" + cfi, 0x9000, rule.MaybeCode},
	} {
		if got := synth.Must(Parse([]byte(c.text))).CodeAt(c.rva); got != c.want {
			t.Errorf("at %#x of %q: %d, want %d", c.rva, c.text, got, c.want)
		}
	}
}
