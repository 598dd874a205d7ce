package verify

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

const threeRotations = "48 c1 c7 03 48 c1 c7 0d 48 c1 c7 3d " // rol rdi, 3; rol rdi, 13; rol rdi, 61

// indirect builds a fragment whose entry points at the first one.
func indirect(code string) builder {
	return all(one(code, noOps), func(m *synth.Image) { m.Table[1].UnwindInfo = synth.TableAt | 1 })
}

var idleCases = []testCase{
	when("Valgrind's marker", one(threeRotations+"48 c1 c7 33 c3", noOps)),
	when("three quarters of it", one(threeRotations+"c3", noOps), "unsaved-register error 0: * rdi;*"),
	when("a rotation after a whole turn", one("48 c1 c7 03 48 c1 cf 03 48 c1 c7 01 c3", noOps),
		"unsaved-register error 8: * rdi;*"),
	when("a turn shared by two registers", one("48 c1 c7 20 49 c1 c7 20 c3", noOps),
		"unsaved-register error 0: * rdi, r15;*"),
	when("a turn of half a register", one("40 c1 c7 20 40 c1 c7 20 c3", noOps), "unsaved-register error 0: * rdi;*"),
	when("an indirect entry has no prolog", all(one(sub28+"74 01 cc", alloc28), indirect("90"+"48 8d 4b 0f cc"))),
	when("an indirect entry is checked", all(one(sub28+"74 01 cc", alloc28), indirect("50 cc")), "rsp-moved error 7: *"),
	when("a reload through a pointer that was lost", one("53"+zeroRBX+"48 8b 01 48 8b 18 59 c3", pushRBX),
		"undecided 0: rbx is loaded from an unknown place *"),
	when("a load through an argument", one("53"+zeroRBX+"48 8b 19 59 c3", pushRBX), "wrong-epilog error 6: *"),
}

var blameCases = []testCase{
	when("a change in a loop", one("90 | 90"+zeroRBX+"75 fb c3", noOps), "unsaved-register error 2: *"),
	when("a change in a loop, with no entry", called("90 | 90"+zeroRBX+"75 fb c3"), "unsaved-register error 12: *"),
	when("a push in a loop", one(sub28+"90 | 90 50 75 fc cc", alloc28), "rsp-moved error 6: *"),
	when("a push behind a jump, with no entry", called("74 01 c3 | 53 5b c3"), "missing-entry error 13: *"),
}

func firstFinding(t *testing.T, build builder) Finding {
	t.Helper()
	var image synth.Image
	build(&image)
	findings := synth.Must(Check(parse(&image), Options{})).Findings
	if len(findings) == 0 {
		t.Fatal("there is no finding")
	}
	return findings[0]
}

func TestFixNamesTheDirective(t *testing.T) {
	for want, build := range map[string]builder{
		"as .seh_stackalloc 0x40.":          one("48 83 ec 40 cc", alloc28),
		"as .seh_stackalloc 0x20.":          one(setRBP+"48 83 ec 20 cc", frameThen30),
		"Add .seh_pushreg rbx just":         one("53 cc", noOps),
		"Add .seh_stackalloc 0x8 just":      one("50 cc", noOps),
		"as .seh_pushreg rsi.":              one("56 cc", pushRBX),
		"as .seh_setframe rbp, 0x0.":        one(setRBP+"cc", "01 04 02 15 04 03 01 50"),
		"as .seh_savereg rbx, 0x18.":        one(sub28+"48 89 5c 24 18 cc", saveRBXat10),
		": .seh_savereg rbx, 0x30.":         one(homeRBX+sub28+zeroRBX+"cc", "01 09 01 00 09 42 00 00"),
		": .seh_savexmm xmm6, 0x10.":        one(sub28+"0f 29 74 24 10"+zeroXMM6+"cc", alloc28),
		": .seh_savereg rbx, 0x10.":         one(setRBP+"48 89 5d 10"+zeroRBX+"cc", rbpFrame),
		"with .seh_pushreg rbx after":       called(framed),
		"with .seh_stackalloc 0x28 after":   called(sub28 + add28 + "c3"),
		"Save xmm6 in the prolog":           called(zeroXMM6 + "c3"),
		"Save rbx in the prolog":            one("48 89 d8"+zeroRBX+"c3", noOps),
		"Store rbx in that slot, and leave": one("51 cc", pushRBX),
	} {
		if f := firstFinding(t, build); !strings.Contains(f.Fix, want) {
			t.Errorf("%s: got %q; want %q", f.Rule, f.Fix, want)
		}
	}
}

func TestConventions(t *testing.T) {
	const readRDI, readR13 = "8b 07 ", "41 8b 45 08 "
	for name, c := range map[string]struct {
		build builder
		want  Convention
	}{
		"an argument in RDI":           {one(readRDI+zeroXMM6+"c3", noOps), SystemV},
		"the same with no entry":       {called(readRDI + zeroXMM6 + "c3"), SystemV},
		"a plain bug":                  {one(zeroXMM6+"c3", noOps), ""},
		"a register of System V's own": {one(readRDI+zeroRBX+"c3", noOps), ""},
		"System V code with no entry":  {called(readRDI + framed), ""},
		"V8's roots":                   {one(setRBP+readR13+zeroRBX+"cc", rbpFrame), V8},
		"a record shared with V8": {all(one(setRBP+zeroRBX+"cc", rbpFrame), one(setRBP+readR13+zeroRBX+"cc", rbpFrame),
			func(m *synth.Image) { m.Table[0].UnwindInfo = m.Table[1].UnwindInfo }), V8},
		"a copy of that record": {all(one(setRBP+zeroRBX+"cc", rbpFrame),
			one(setRBP+readR13+zeroRBX+"cc", rbpFrame)), ""},
		"R13 with another record": {one(readR13+zeroRBX+"cc", noOps), ""},
		"OCaml's allocation":      {one("49 83 ef 18 4d 3b 3e c3", noOps), OCaml},
		"another subtraction":     {one("49 83 ef 18 c3", noOps), ""},
		"Go":                      {all(byGo, one(setRBP+"31 ed cc", rbpFrame)), Go},
		"C in a Go program":       {all(byGo, one(zeroRBX+"c3", noOps)), ""},
	} {
		if f := firstFinding(t, c.build); f.Convention != c.want {
			t.Errorf("%s: got %q; want %q", name, f.Convention, c.want)
		}
	}
}

func TestWhatOnlyTheToolchainCanChange(t *testing.T) {
	for name, c := range map[string]struct {
		build builder
		want  bool
	}{
		"a jump to a cold part": {all(one(sub28+"eb 00", alloc28), one("cc", coldOf28)), true},
		"a dispatch with REX.W": {one(sub28+"48 ff e0", alloc28), false},
		"Go's stub":             {all(byGo, one("76 06"+setRBP+"5d c3 | ff d2 90 eb f3", "01 06 02 05 06 03 03 50")), true},
	} {
		if f := firstFinding(t, c.build); f.Toolchain != c.want {
			t.Errorf("%s: got %+v", name, f)
		}
	}
}
