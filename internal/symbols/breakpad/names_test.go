package breakpad

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

const module = "MODULE windows x86_64 1 a.pdb\n"

func TestPublicRunsThroughFragments(t *testing.T) {
	f := synth.Must(Parse([]byte(module + `PUBLIC 10 0 f
STACK CFI INIT 10 10 .cfa: $rsp 8 + .ra: .cfa 8 - ^
STACK CFI INIT 20 10 .cfa: $rsp 48 + .ra: .cfa 8 - ^
STACK CFI INIT 30 10 .cfa: $rsp 8 + .ra: .cfa 8 - ^
`)))
	for rva, want := range map[uint32]bool{0x10: true, 0x2f: true, 0x30: false} {
		if _, got := f.LabelBefore(rva); got != want {
			t.Errorf("named at %#x: %v", rva, got)
		}
	}
}

func TestNamesOfFunctions(t *testing.T) {
	const functions = `FUNC 0 1 0 <unknown in a.pdb>
FUNC 1 1 0 f(int)
FUNC 2 1 0 f(void (*)(int)) const
FUNC 3 1 0 C::operator()(int)
FUNC 4 1 0 (anonymous namespace)::g()
`
	for text, want := range map[string]string{
		module + functions: "|f(int)|f(void (*)(int)) const|C::operator()(int)|(anonymous namespace)::g()",
		module + "INFO PARAMETERS_FROM_PDB\n" + functions: "|f(int)|f(void (*)(int)) const|C::operator()|" +
			"`anonymous namespace'::g",
	} {
		f := synth.Must(Parse([]byte(text)))
		var names []string
		for rva := range uint32(5) {
			names = append(names, synth.Must(f.FunctionAt(rva)).Frames(rva)[0].Name)
		}
		if got := strings.Join(names, "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if got := rewrite(f); got != text {
			t.Errorf("written as %s", got)
		}
	}
}

func TestCodeIDIsInUpperCase(t *testing.T) {
	got := rewrite(synth.Must(Parse([]byte(module + "INFO CODE_ID 589DFD111a000 a.exe\n"))))
	if !strings.Contains(got, "11A000") {
		t.Errorf("written as %s", got)
	}
}

func TestEveryCutWithinALineIsDamage(t *testing.T) {
	for end := strings.Index(sample, "INFO"); end < len(sample); end++ {
		f := synth.Must(Parse([]byte(sample[:end])))
		if isCut := sample[end-1] != '\n'; isCut != strings.Contains(fmt.Sprint(f.Damage), "is cut short") {
			t.Errorf("cut at %d: %v", end, f.Damage)
		}
	}
}

func TestDamagedDetails(t *testing.T) {
	for good, bad := range map[string]string{
		"1000 4 6 0": "1000 4 6", "1004 4 30 1": "<html>", "INLINE 0 7": "INLINE x 7", "label": "la\x00\x00l",
		"FUNC 1000 20 0": "FUNC 1000 20", "STACK CFI 1004": "STACK CFI zz", "STACK CFI 1008": "STACK CF",
		"8 - ^": "8 – ^",
	} {
		if synth.Must(Parse([]byte(strings.Replace(sample, good, bad, 1)))).Damage == nil {
			t.Errorf("%q is taken for sound", bad)
		}
	}
	f := synth.Must(Parse([]byte(strings.Replace(sample, "STACK CFI 1004", "STACK CFI zz", 1))))
	if generalRule(f, 0x1000) != "cfa=rsp+0x8" || generalRule(f, 0x1005) != "none" {
		t.Error("rules should hold before a lost record, and not after it")
	}
}
