package resolve

import (
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestWhereTheTableIsTrueInTheBody(t *testing.T) {
	// push rbx | nop | xor ebx, ebx | add rcx, 8 | call rcx | xor esi, esi | nop | pop rbx | ret
	rules := New(build([][2]string{{"53 | 90 | 31 db | 48 83 c1 08 | ff d1 | 31 f6 | 90 | 5b | c3", pushRBX}}))
	var f Function
	if err := f.Follow(rules.Sorted, synth.CodeAt); err != nil {
		t.Fatal(err)
	}
	var offsets []uint32
	for r := f.Replay(); r.Next(); {
		if f.TrueInBody(r) != nil {
			offsets = append(offsets, r.Node.RVA-synth.CodeAt)
		}
	}
	if want := []uint32{2, 4, 8, 10}; !slices.Equal(offsets, want) {
		t.Errorf("at the offsets %v, want %v", offsets, want)
	}
}

func TestALargeLandingPadDoesNotUseUpTheLimit(t *testing.T) {
	// push rbx; xor esi, esi; pop rbx; ret | and, where no path leads, many of mov [rcx], al
	image := build([][2]string{{"53 31 f6 5b c3 |" + strings.Repeat("88 01", 3000) + "5b c3", pushRBX}})
	entry := image.Table[0]
	runs := slices.Collect(New(image).Runs(entry.Begin, entry.End, func() { t.Error("the limit is met") }))
	inPad := func(row rule.Row) bool {
		return row.RVA == entry.Begin+5 && row.String() == "cfa=rsp+0x10 rbx=[cfa-0x10]"
	}
	if len(runs) != 1 || !slices.ContainsFunc(runs[0].Rows, inPad) {
		t.Errorf("the runs are %v", runs)
	}
}
