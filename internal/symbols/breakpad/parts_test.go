package breakpad

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// randomText has sound and damaged records in any order. In each, # stands for a number.
func randomText(random *rand.Rand) []byte {
	sound := []string{
		"FUNC # 8 0 f\n# 8 1 0\n", "FUNC # 8 0 f\r\nINLINE 0 1 0 0 # 8\r\n", "PUBLIC # 0 g\n", "FILE # a.c\n", "\n",
		"INLINE_ORIGIN # h\n", "STACK WIN 4 # 8\n", "INFO " + pdbNameMark + " f#\n", "INFO " + frameSizesMark + "\n",
		"INFO " + parametersMark + "\n",
		"STACK CFI INIT # 80 .cfa: $rsp 8 + .ra: .cfa 8 - ^\nSTACK CFI # .cfa: $rsp 16 +\n",
	}
	damaged := []string{
		"# 8 1 0\n", "STACK CFI # .cfa: $rsp 16 +\n", "FUNC x\n", "STACK CFI INIT # 8 .cfa:\n", "PUBLIC # 0 \x00\n",
		"STACK\n", "FILE x a.c\n", "INFO ",
	}
	text := "MODULE windows x86_64 1 a\n"
	for range 30 {
		records := sound
		if random.IntN(8) == 0 {
			records = damaged
		}
		text += strings.ReplaceAll(records[random.IntN(len(records))], "#", fmt.Sprint(random.IntN(100)))
	}
	return []byte(text)
}

func TestPartsGiveTheIndexOfTheWhole(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		text, size := randomText(random), 1+random.IntN(100)
		if parts := divide(newPagedText(text, nil), size); len(parts) < 2 {
			t.Fatalf("%q is not divided every %d bytes", text, size)
		}
		whole, inParts := synth.Must(parse(text, nil, len(text))), synth.Must(parse(text, nil, size))
		if !reflect.DeepEqual(inParts.index, whole.index) || fmt.Sprint(inParts.Damage) != fmt.Sprint(whole.Damage) {
			t.Fatalf("%q in parts of %d has %v and %v, want %v and %v",
				text, size, inParts.index, inParts.Damage, whole.index, whole.Damage)
		}
	}
}

func TestTheLastPartCounts(t *testing.T) {
	text := "MODULE windows x86_64 1 a\nFUNC 20 8 0 g\nFILE 7 old.c\nFUNC 10 8 0 f\n10 8 3 7\nFILE 7 a.c\n" +
		"INFO " + frameSizesMark + "\nFUNC x\n"
	f := synth.Must(parse([]byte(text), nil, 1))
	if got := synth.Must(f.FunctionAt(0x10)).Frames(0x10)[0]; got.Name != "f" || got.File != "a.c" || !f.FromFrameSizes {
		t.Errorf("frame = %v; from frame sizes: %t", got, f.FromFrameSizes)
	}
	if want := `line 8 is malformed: "FUNC x"`; fmt.Sprint(f.Damage) != want {
		t.Errorf("damage = %v, want %s", f.Damage, want)
	}
}
