package breakpad

import (
	"bufio"
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

const sample = `MODULE windows x86_64 0123456789ABCDEF0123456789ABCDEF1 my app.pdb
INFO CODE_ID 0000BEEF3000 my app.exe
FILE 0 C:\my src\a.c
FILE 1 b.h
INLINE_ORIGIN 0 helper(int, char)
FUNC 1000 20 0 outer(int, char)
INLINE 0 7 0 0 1004 4
1000 4 6 0
1004 4 30 1
PUBLIC 1100 0 label
PUBLIC 1200 0 <unknown>
STACK CFI INIT 1000 20 .cfa: $rsp 8 + .ra: .cfa 8 - ^
STACK CFI 1001 .cfa: $rsp 16 + $rbx: .cfa 16 - ^
STACK CFI 1004 .cfa: $rsp 64 + ^ 16 + $rsi: $r10
STACK CFI 1008 .cfa: $rsp 8 + $rbx: $rbx $rsp: .cfa 16 + ^ $rsi: $rsi
`

func generalRule(f *File, rva uint32) string {
	r, ok := f.RuleAt(rva)
	if !ok {
		return "none"
	}
	text, _, _ := strings.Cut(r.String(), " xmm6=lost")
	return text
}

func TestReadsAsSavedOnAnySystem(t *testing.T) {
	windows := strings.ReplaceAll(sample, "\n", "\r\n")
	wide := synth.Bytes(utf16.Encode([]rune("\ufeff" + windows)))
	for _, text := range [][]byte{[]byte(sample), []byte("\ufeff" + windows + "\r\n"), wide} {
		f := synth.Must(Parse(text))
		label, _ := f.LabelBefore(0x11ff)
		_, unknown := f.LabelBefore(0x1200)
		got := fmt.Sprint(f.Header, f.Damage, synth.Must(f.FunctionAt(0x1005)).Frames(0x1005), label, unknown)
		const want = `{my app.pdb 0123456789ABCDEF0123456789ABCDEF1 my app.exe 0000BEEF3000} <nil> ` +
			`[{helper(int, char) {b.h 30}} {outer(int, char) {C:\my src\a.c 7}}] {label 4352 false false} false`
		if got != want {
			t.Errorf("got %s", got)
		}
		for rva, want := range map[uint32]string{
			0x1000: "cfa=rsp+0x8", 0x1003: "cfa=rsp+0x10 rbx=[cfa-0x10]",
			0x1004: "cfa=[rsp+0x40]+0x10 rbx=[cfa-0x10] rsi=r10",
			0x101f: "cfa=rsp+0x8 rsp=[cfa+0x10]", 0x1020: "none",
		} {
			if got := generalRule(f, rva); got != want {
				t.Errorf("at %#x: %s, want %s", rva, got, want)
			}
		}
	}
}

func TestOtherWritersCFI(t *testing.T) {
	for formulas, want := range map[string]string{
		".cfa: $rsp .ra: .cfa ^ $rsp: .cfa 8 + $rbx: .cfa 8 - ^": "cfa=rsp+0x8 rbx=[cfa-0x10]",
		".cfa: $rsp 24 + ^ .ra: $rsp ^":                          "cfa=rsp+0x8 rsp=[cfa+0x10]",
		".cfa: 16 rbp + .ra: .cfa -8 + ^ rbx: .undef":            "cfa=rbp+0x10 rbx=lost",
		".cfa: $rsp 16 @ .ra: .cfa ^":                            "none",
	} {
		parsed := synth.Must(Parse([]byte("MODULE windows x86_64 1 a\nSTACK CFI INIT 0 1 " + formulas + "\n")))
		if got := generalRule(parsed, 0); got != want {
			t.Errorf("%s: %s, want %s", formulas, got, want)
		}
	}
}

func rewrite(f *File, starts ...uint32) string {
	c := Contents{Header: f.Header, Labels: slices.Collect(f.Labels())}
	for function, err := range f.Functions() {
		if err == nil {
			c.Functions = append(c.Functions, function)
		}
	}
	run := rule.Run{End: 0x1020}
	for _, rva := range starts {
		if r, ok := f.RuleAt(rva); ok {
			run.Rows = append(run.Rows, rule.Row{RVA: rva, Rule: r})
		}
	}
	c.Rules = slices.Values([]rule.Run{run})
	var out bytes.Buffer
	w := bufio.NewWriter(&out)
	Write(w, &c)
	_ = w.Flush()
	return out.String()
}

func TestWritesWhatItReads(t *testing.T) {
	if got := rewrite(synth.Must(Parse([]byte(sample))), 0x1000, 0x1001, 0x1002, 0x1004, 0x1008); got != sample {
		t.Error(got)
	}
}

func TestNamesStayOnTheirLines(t *testing.T) {
	var out bytes.Buffer
	w := bufio.NewWriter(&out)
	labels := []symbol.Label{{Name: "a\nFUNC 0 1 0 forged"}}
	Write(w, &Contents{Labels: labels, Rules: slices.Values([]rule.Run{})})
	_ = w.Flush()
	if got := out.String(); !strings.Contains(got, `PUBLIC 0 0 a\x0aFUNC 0 1 0 forged`) {
		t.Error(got)
	}
}

func TestDamage(t *testing.T) {
	f := synth.Must(Parse([]byte(strings.Replace(sample, "PUBLIC 1200", "PUBLIC zz", 1))))
	got := fmt.Sprint(f.Damage)
	if !strings.HasPrefix(got, "line 11 is malformed") || generalRule(f, 0x1000) != "cfa=rsp+0x8" {
		t.Error(got)
	}
	for text, want := range map[string]string{
		"<html>":                 "is a text file",
		"MODULE windows x86 1 a": "on x86; expected x86_64",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzSymbolFile(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(module + "INFO PARAMETERS_FROM_PDB\r\nFUNC 1000 8 0 f(int)\r\nFUNC m 1008 8 0 f(char) const\r\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		file, err := Parse(text)
		if err != nil {
			return
		}
		if function, _ := file.FunctionAt(0x1005); function != nil {
			function.Frames(0x1005)
		}
		file.LabelBefore(0x1105)
		file.LabelsAt(0x1100)
		file.CodeAt(0x1005)
		if out := rewrite(file, 0x1000, 0x1004, 0x1008); strings.ContainsAny(out, "\r\x1b") {
			t.Errorf("%q", out)
		}
	})
}
