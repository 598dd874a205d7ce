package verify

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

// Instructions.
const (
	sub28   = "48 83 ec 28 "    // sub rsp, 0x28
	add28   = "48 83 c4 28 "    // add rsp, 0x28
	call    = "ff d1 "          // call rcx
	setRBP  = "55 48 89 e5 "    // push rbp; mov rbp, rsp
	zeroRBX = "31 db "          // xor ebx, ebx
	homeRBX = "48 89 5c 24 08 " // mov [rsp+8], rbx
)

// Records.
const (
	noOps      = "01 00 00 00"
	chainedOps = "21 00 00 00"
	pushRBX    = "01 01 01 00 01 30 00 00"
	alloc28    = "01 04 01 00 04 42 00 00"
	rbpFrame   = "01 04 02 05 04 03 01 50" // for setRBP
)

// version3 makes a record from its header's fields and its payload: the offsets of the
// prolog's operations, the epilogs' descriptors, and the pool of operations.
func version3(flags, prologSize, ops, epilogs int, payload string) string {
	size := len(synth.Hex(payload))
	header := []byte{byte(3 | flags<<3), byte(prologSize), byte((size + 1) / 2), byte(ops | epilogs<<5)}
	return fmt.Sprintf("%x %s %s", header, payload, strings.Repeat("00", -size&3))
}

// A testCase is an image with all that its report must hold, in order. Each line of want is
// "RULE SEVERITY OFFSET: MESSAGE" or "undecided OFFSET: REASON", where "*" stands for any text.
// An offset is decimal, and counts from the start of the image's code.
type testCase struct {
	name  string
	build builder
	want  []string
}

type builder func(*synth.Image)

func when(name string, build builder, want ...string) testCase { return testCase{name, build, want} }

// one builds a single function.
func one(code, record string, trailer ...any) builder {
	return func(m *synth.Image) { m.Add(code, record, trailer...) }
}

// bare builds code with no entry.
func bare(code string) builder { return func(m *synth.Image) { m.AddCode(code) } }

// child builds a fragment that is chained to the first entry.
func child(code, record string) builder {
	return func(m *synth.Image) { m.Add(code, record, m.Table[0]) }
}

func all(parts ...builder) builder {
	return func(m *synth.Image) {
		for _, build := range parts {
			build(m)
		}
	}
}

const goMark = "\xff Go buildinf:"

// byGo marks an image as Go's. It must come first.
func byGo(m *synth.Image) { m.AddData(goMark) }

func parse(image *synth.Image) *pecoff.File {
	data := image.File()
	if bytes.HasPrefix(image.Data, []byte(goMark)) {
		data = bytes.Replace(data, []byte(".rdata"), []byte(".data\x00"), 1)
	}
	return synth.Must(pecoff.Parse(data))
}

func expect(t *testing.T, report *Report, want ...string) {
	t.Helper()
	var got []string
	for _, f := range report.Findings {
		got = append(got, fmt.Sprintf("%s %s %d: %s", f.Rule, f.Severity, int(f.Address)-synth.CodeAt, f.Message))
	}
	for _, u := range report.Undecided {
		got = append(got, fmt.Sprintf("undecided %d: %s", int(u.Function)-synth.CodeAt, u.Reason))
	}
	matches := func(line, pattern string) bool {
		return regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$").MatchString(line)
	}
	if !slices.EqualFunc(got, want, matches) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func findingsOf(build builder) []Finding {
	var image synth.Image
	build(&image)
	return synth.Must(Check(parse(&image), Options{})).Findings
}

func firstFinding(t *testing.T, build builder) Finding {
	t.Helper()
	findings := findingsOf(build)
	if len(findings) == 0 {
		t.Fatal("there is no finding")
	}
	return findings[0]
}

var allCases = slices.Concat(tableCases, headerCases, chainCases, operationCases, epilogFormCases,
	soundCases, reachCases, frameCases, epilogCases, registerCases, callCases, goCases, unlistedCases,
	proofCases, homeCases, startCases, idleCases, blameCases, poppedReturnCases, apxCases, reloadCases)

func TestFindings(t *testing.T) {
	for _, c := range allCases {
		t.Run(c.name, func(t *testing.T) {
			var image synth.Image
			c.build(&image)
			file := parse(&image)
			report := synth.Must(Check(file, Options{}))
			expect(t, report, c.want...)
			if sum := report.Verified + report.Mismatched + len(report.Undecided); sum != len(file.Functions()) {
				t.Errorf("%d verdicts for %d entries", sum, len(file.Functions()))
			}
		})
	}
}

func TestEveryRuleIsTestedAndDocumented(t *testing.T) {
	tested := []string{"packed-image error", "unchecked-code warning"} // by TestPackedImage and TestBudget
	for _, c := range allCases {
		tested = append(tested, c.want...)
	}
	manual := string(synth.Read(t, "docs/check.md"))
	for _, r := range Rules() {
		isCase := func(line string) bool { return strings.HasPrefix(line, r.Name+" "+string(r.Severity)) }
		if !slices.ContainsFunc(tested, isCase) {
			t.Errorf("%s lacks a case", r.Name)
		}
		if !strings.Contains(manual, fmt.Sprintf("| `%s` | %s |", r.Name, r.Severity)) {
			t.Errorf("%s lacks a row in docs/check.md", r.Name)
		}
	}
}
