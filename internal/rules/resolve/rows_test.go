package resolve

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// listing writes each run as "offset: rule, ... to end;".
func listing(image *synth.Image, begin, end uint32) string {
	var s strings.Builder
	for run := range New(image).Runs(synth.CodeAt+begin, synth.CodeAt+end, nil) {
		for _, row := range run.Rows {
			fmt.Fprintf(&s, "%d: %s, ", row.RVA-synth.CodeAt, &row.Rule)
		}
		fmt.Fprintf(&s, "to %d; ", run.End-synth.CodeAt)
	}
	return strings.TrimSpace(s.String())
}

func TestRuns(t *testing.T) {
	const leaf, pushed = "cfa=rsp+0x8", "cfa=rsp+0x10 rbx=[cfa-0x10]"
	for name, c := range map[string]struct {
		pieces     [][2]string
		begin, end uint32
		want       string
	}{
		"two entries": {
			[][2]string{{"53 90 5b c3", pushRBX}, {"90 c3", noCodes}}, 0, 100,
			"0: " + leaf + ", 1: " + pushed + ", 3: " + leaf + ", to 4; 4: " + leaf + ", to 6;",
		},
		"part of an entry": {[][2]string{{"53 90 90 5b c3", pushRBX}}, 1, 3, "1: " + pushed + ", to 3;"},
		"the start of an entry": {
			[][2]string{{"53 90 90 5b c3", pushRBX}}, 0, 2, "0: " + leaf + ", 1: " + pushed + ", to 2;",
		},
		"the end of an entry": {
			[][2]string{{"53 90 90 5b c3", pushRBX}}, 2, 5, "2: " + pushed + ", 4: " + leaf + ", to 5;",
		},
		"padding before a function is left out": {[][2]string{{"90 | 31 c0 c3", ""}}, 0, 4, "1: " + leaf + ", to 4;"},
		"padding in an entry has the table's rule": {
			[][2]string{{"53 cc | 90 | 31 c0 c3", pushRBX}}, 0, 6,
			"0: " + leaf + ", 1: " + pushed + ", 5: " + leaf + ", to 6;",
		},
		"functions in a gap, with their padding": {
			[][2]string{{"cc | 53 31 db 5b c3 cc cc | 31 c0 c3", ""}, {"c3", noCodes}}, 0, 12,
			"1: " + leaf + ", 2: cfa=rsp+0x10, 4: " + pushed + ", 5: " + leaf + ", to 8; 8: " + leaf + ", to 11; " +
				"11: " + leaf + ", to 12;",
		},
		"a path in a gap that never returns is known from the start": {
			[][2]string{{"50 74 02 58 c3 | eb fe", ""}}, 0, 7,
			"0: " + leaf + ", 1: cfa=rsp+0x10, 4: " + leaf + ", 5: cfa=rsp+0x10, to 7;",
		},
		"a guess is left out": {
			[][2]string{{"c3 | eb fe | 58 c3", ""}}, 0, 5,
			"0: " + leaf + ", to 1; 3: cfa=rsp+0x10, to 4; 4: " + leaf + ", to 5;",
		},
	} {
		if got := listing(build(c.pieces), c.begin, c.end); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestRunsStopWhenAsked(t *testing.T) {
	runs := 0
	for range New(build([][2]string{{"c3 c3", ""}, {"c3", noCodes}})).Runs(synth.CodeAt, synth.CodeAt+3, nil) {
		runs++
		break
	}
	if runs != 1 {
		t.Errorf("%d runs", runs)
	}
}

func TestPastItsLimitAListTakesTheTableAlone(t *testing.T) {
	// From each instruction of the gap, the code is followed to its end and shows nothing.
	const store = "88 01" // mov [rcx], al
	for length, limits := range map[int]int{10: 0, 2000: 1} {
		image := build([][2]string{{strings.Repeat(store, length) + "eb fe", ""}, {"53 90 5b c3", noCodes}})
		entry, calls := image.Table[0], 0
		runs := slices.Collect(New(image).Runs(synth.CodeAt, entry.End, func() { calls++ }))
		rows := runs[len(runs)-1].Rows
		if byTable := len(rows) == 1 && rows[0].IsLeaf(); calls != limits || byTable != (limits > 0) {
			t.Errorf("after %d instructions: %d calls of onLimit, and the rows %v", length, calls, rows)
		}
	}
}

func TestARowOfStubsDoesNotUseUpTheLimit(t *testing.T) {
	const stubs = 2000
	const stub = "48 83 ec 28 48 8d 0d 00 00 00 00 48 8d 15 00 00 00 00 e8 00 00 00 10 90 " // it never returns
	var image synth.Image
	image.AddCode(strings.Repeat(stub, stubs) + "cc cc cc cc cc cc cc cc")
	const leaf = synth.CodeAt + 24*stubs + 8
	image.AddCode("31 c0 c3")
	var last rule.Run
	for run := range New(&image).Runs(synth.CodeAt, leaf+3, func() { t.Error("the limit is met") }) {
		last = run
	}
	if last.End != leaf+3 || !last.Rows[len(last.Rows)-1].IsLeaf() {
		t.Errorf("the last run is %v", last)
	}
}
