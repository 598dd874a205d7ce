package resolve

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// On a path that never returns, only the function's start tells the frame.
func TestWhereAFunctionStartsInAGap(t *testing.T) {
	const (
		pushRAX = "50"
		rest    = "74 02 58 c3 | eb fe" // je spin; pop rax; ret; spin: jmp spin
	)
	noReturn := strings.Repeat("eb fe ", 7)
	for name, c := range map[string]struct {
		before, start string
		found         bool
	}{
		"right after a function":       {"31 c0 c3", pushRAX, true},
		"after a function and its nop": {"31 c0 c3 66 90", pushRAX, true},
		"aligned, after a ret":         {noReturn + "58 c3", pushRAX, true},
		"aligned, after a nop":         {noReturn + "90 90", pushRAX, true},
		"aligned, after a zero":        {noReturn + "00 00", pushRAX, true},
		"aligned, further on":          {noReturn + "eb fe" + noReturn + "90 90", pushRAX, true},
		"aligned, with a save":         {noReturn + "eb fe", "53", true},
		"a push of rax is no save":     {noReturn + "eb fe", pushRAX, false},
		"nor is a push of a number":    {noReturn + "eb fe", "6a 01", false},
		"nor is a move":                {noReturn + "eb fe", "48 89 d8" + pushRAX, false},
	} {
		image := build([][2]string{{c.before + c.start + rest, ""}})
		got := synth.Must(New(image).At(synth.CodeAt+uint32(len(image.Code))-2, false))
		if got.Guess == c.found || (c.found && got.String() != "cfa=rsp+0x10") {
			t.Errorf("%s: %s", name, describe(got, nil))
		}
	}
}

// Without entries, only the code after a call tells whether that is the same function.
func TestACallAtTheEndOfAnAlignedLine(t *testing.T) {
	const line = "48 83 ec 28 | 90909090 90909090 9090 | ff d1" // sub rsp, 0x28; nops; call rcx
	for name, c := range map[string]struct {
		next    string
		returns bool
	}{
		"an epilog":               {"48 83 c4 28 c3", true},
		"another function":        {"53 5b c3", false},
		"a loop":                  {"eb fe", true},
		"a jump that may be ours": {"ff e0", true},
	} {
		if got := slices.Contains(reached(t, [][2]string{{line + c.next, ""}}), 16); got != c.returns {
			t.Errorf("before %s: the call returns: %t", name, got)
		}
	}
}

func TestNextPossibleStart(t *testing.T) {
	line := strings.Repeat("01 ", 16)
	for name, c := range map[string]struct {
		code string
		want uint32
	}{
		"none":                       {line + line + line, 48},
		"push r12":                   {line + line + "41 54", 32},
		"not where the search began": {"53" + line[2:] + line + "53", 32},
	} {
		rules := New(build([][2]string{{c.code, ""}}))
		if got := nextPossibleStart(rules.Sorted, synth.CodeAt, synth.CodeAt+40) - synth.CodeAt; got != c.want {
			t.Errorf("%s: offset %d, want %d", name, got, c.want)
		}
	}
}

func TestHowFarBackAStartIsLookedFor(t *testing.T) {
	line := strings.Repeat("01 ", 15)
	gap := line[3:] + "cc" + line + "cc" + strings.Repeat(line+"01", 300)
	rules := New(build([][2]string{{"c3", noCodes}, {gap, ""}}))
	entry := rules.Sorted.Entries()[0]
	base := entry.End &^ 15
	end := synth.CodeAt + uint32(len(rules.Sorted.Bytes(synth.CodeAt)))
	for rva, want := range map[uint32]uint32{
		entry.End + 2: entry.End,
		base + 40:     base + 32,
		base + 100:    base + 32,
		base + 4200:   base + 96, // it looks no further back than a page
		end + 100:     (end + 100) &^ 15,
	} {
		if got := likelyStart(rules.Sorted, rva); got != want {
			t.Errorf("before %#x: %#x, want %#x", rva, got, want)
		}
	}
}

func TestAResumedSearchFindsWhatANewOneDoes(t *testing.T) {
	pieces := []string{
		"53 31 db 5b c3", "50 74 08 58 c3", "48 83 ec 28 eb 10", "48 83 c4 28 c3",
		"ff e0", "0f 0b", "06 06 06", "90", "00 00", "cc",
	}
	random, found := rand.New(rand.NewPCG(1, 2)), 0
	for range 100 {
		var image synth.Image
		for range 200 {
			image.AddCode(pieces[random.IntN(len(pieces))])
		}
		m := New(&image)
		resuming, fresh := decider{Image: m, resumesSearch: true}, decider{Image: m}
		// It goes back a little now and then.
		for rva := uint32(synth.CodeAt + 8); image.Bytes(rva) != nil; rva = max(rva+random.Uint32N(6)-1, synth.CodeAt) {
			got, want := resuming.surveyAround(rva), fresh.surveyAround(rva)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("at %#x of % x: got %v, want %v", rva, image.Code, got, want)
			}
			found += min(len(want.ranges), 1)
		}
	}
	if found < 1000 {
		t.Errorf("only %d addresses lay in a function", found)
	}
}
