package verify

import (
	"encoding/binary"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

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
		"add r15, 24":             {one("49 83 c7 18 4d 3b 3e c3", noOps), ""},
		"sub rbx, 24":             {one("48 83 eb 18 4d 3b 3e c3", noOps), ""},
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

func TestSystemVCodeComputesWithItsArguments(t *testing.T) {
	for name, c := range map[string]struct {
		code string
		want Convention
	}{
		"cmp rdi, 0":         {"48 83 ff 00", SystemV},
		"add rsi, 1":         {"48 83 c6 01", SystemV},
		"and rsi, 7":         {"48 83 e6 07", SystemV},
		"add rax, rdi":       {"48 01 f8", SystemV},
		"mov eax, edi":       {"89 f8", SystemV},
		"mov eax, [rcx+rsi]": {"8b 04 31", SystemV},
		"mov rbx, rdi, which keeps it over calls": {"48 89 fb", SystemV},
		"mov eax, edi; movaps xmm7, xmm6":         {"89 f8 0f 28 fe", SystemV},

		"mov rax, rdi, which may be a save":   {"48 89 f8", ""},
		"mov [rcx], rdi, which may be a save": {"48 89 39", ""},
		"nop [rdi]":                           {"0f 1f 07", ""},
		"xor edi, edi; mov eax, edi":          {"31 ff 89 f8", ""},
		"mov eax, edi; mov ecx, r12d":         {"89 f8 44 89 e1", ""},
	} {
		if f := firstFinding(t, one("53"+c.code+zeroXMM6+"5b c3", pushRBX)); f.Convention != c.want {
			t.Errorf("%s: got %q; want %q", name, f.Convention, c.want)
		}
	}
}

// withSymbol returns an image as a file with one external COFF symbol, of up to 8 characters, at an offset in its code.
func withSymbol(image *synth.Image, name string, offset int) *pecoff.File {
	const symbolTableField, codeSection, external = 0x4c, 1, 2
	data := image.File()
	binary.LittleEndian.PutUint32(data[symbolTableField:], uint32(len(data)))
	binary.LittleEndian.PutUint32(data[symbolTableField+4:], 1)
	var padded [8]byte
	copy(padded[:], name)
	symbol := synth.Bytes(padded, offset, uint16(codeSection), uint16(0), uint8(external), uint8(0))
	return synth.Must(pecoff.Parse(synth.Bytes(data, symbol, 4)))
}

func TestOCamlIsKnownByItsNames(t *testing.T) {
	var image synth.Image
	all(one("c3", noOps), one(zeroRBX+"c3", noOps), one("c3", noOps))(&image)
	const before, faulty, after = 0, 1, 4
	for _, c := range []struct {
		name   string
		offset int
		want   Convention
	}{
		{"camlList", faulty, OCaml},
		{"camlA", faulty, OCaml},
		{"camlZ", faulty, OCaml},
		{"camlList", before, ""},
		{"camlList", after, ""},
		{"caml_gc", faulty, ""}, // the runtime, which is C
		{"caml2", faulty, ""},
		{"caml", faulty, ""},
		{"List", faulty, ""},
	} {
		findings := synth.Must(Check(withSymbol(&image, c.name, c.offset), Options{})).Findings
		if len(findings) != 1 || findings[0].Convention != c.want {
			t.Errorf("%s at %d: got %+v; want %q", c.name, c.offset, findings, c.want)
		}
	}
	if findings := synth.Must(Check(&image, Options{})).Findings; len(findings) != 1 || findings[0].Convention != "" {
		t.Errorf("with no file: got %+v", findings)
	}
}
