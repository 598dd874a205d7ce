package resolve

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestResultKeepsWhatTheTableSays(t *testing.T) {
	var image synth.Image
	// push rbx; push rax; nop; pop rax; pop rbx; ret, with a handler and no word of the second push
	entry := image.Add("53 50 90 58 5b c3", "19 01 01 00 01 30 00 00", 0x1234)
	rules := New(&image)
	body := synth.Must(rules.At(entry.Begin+2, false))
	prolog := synth.Must(rules.At(entry.Begin, false))
	if !body.Listed || body.Rival.String() != "cfa=rsp+0x10 rbx=[cfa-0x10]" || body.Frame.Offset != 0x18 {
		t.Errorf("the body has %+v", body)
	}
	const both = xdata.FlagExceptionHandler | xdata.FlagUnwindHandler
	handler, data := rules.Handler(entry.Begin+2, false)
	if body.HandlerFlags != both || handler != 0x1234 || data != entry.UnwindInfo+12 {
		t.Errorf("the body's handler is %#x, with data at %#x and flags %#x", handler, data, body.HandlerFlags)
	}
	if prolog.HandlerFlags != 0 {
		t.Error("a handler applies in the prolog")
	}
}

func TestSurveysAreKeptWithinABound(t *testing.T) {
	image := build([][2]string{{"53 5b c3", pushRBX}, {"c3", noCodes}, {"c3", noCodes}})
	rules := New(image)
	synth.Must(rules.TheLongWay(image.Table[0].Begin, false))
	synth.Must(rules.TheLongWay(image.Table[1].Begin, false))
	synth.Must(rules.TheLongWay(image.Table[0].Begin+1, false))
	if len(rules.surveys) != 2 || rules.ranges != 4 { // each has one range, and counts one more
		t.Errorf("%d surveys of %d ranges are kept", len(rules.surveys), rules.ranges)
	}
	rules.ranges = maxRanges - 1
	synth.Must(rules.TheLongWay(image.Table[2].Begin, false))
	if len(rules.surveys) != 1 {
		t.Errorf("%d surveys are kept past the bound", len(rules.surveys))
	}
}

func TestFallsInto(t *testing.T) {
	const saveRDI = "48 89 7c 24 08 "
	for _, c := range []struct {
		code string
		to   uint32
		want bool
	}{
		{saveRDI + "90", 6, true},
		{saveRDI, 4, false},
		{saveRDI + "c3", 6, false},
		{saveRDI + saveRDI + saveRDI + saveRDI + saveRDI + saveRDI + saveRDI, 35, false},
	} {
		got := FallsInto(table.Sorted(build([][2]string{{c.code, ""}})), synth.CodeAt, synth.CodeAt+c.to)
		if got != c.want {
			t.Errorf("%s to %d: %v", c.code, c.to, got)
		}
	}
}

func TestLikelyStart(t *testing.T) {
	const line = "90909090 90909090 90909090 909090"
	image := build([][2]string{{"c3", noCodes}, {line + line + "cc" + line + "90" + line + "90", ""}})
	for offset, want := range map[uint32]uint32{5: 1, 20: 1, 32: 32, 60: 32} {
		if got := likelyStart(table.Sorted(image), synth.CodeAt+offset) - synth.CodeAt; got != want {
			t.Errorf("from %d: %d, want %d", offset, got, want)
		}
	}
}
