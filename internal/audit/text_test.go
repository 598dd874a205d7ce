package audit

import (
	"bufio"
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/verify"
)

func TestTextIsShortUnlessAllIsAsked(t *testing.T) {
	file := checkedFile{path: "a.dll"}
	for name, f := range map[string]verify.Finding{
		"plain":   {Rule: "rsp-moved", Severity: verify.Error},
		"builtin": {Rule: "rsp-moved", Severity: verify.Error, Convention: verify.V8},
		"cold":    {Rule: "false-epilog", Severity: verify.Warning, Toolchain: true},
	} {
		for i := range 100 {
			file.findings = append(file.findings, namedFinding{Finding: f, name: fmt.Sprint("fn_", name, i)})
		}
	}
	packed := namedFinding{Finding: verify.Finding{Rule: packedImage, Severity: verify.Error}}
	checks := Audit{files: []checkedFile{
		file, {path: "clean.dll", verified: 7}, {path: "upx.dll", findings: []namedFinding{packed}},
	}}
	for all, counts := range map[bool]map[string]int{
		false: {
			"100 errors [rsp-moved]": 1, "fn_plain": 5, "and 95 more": 1, "100 errors in 100 functions": 1,
			"fn_builtin": 3, "100 warnings that the compiler": 1, "fn_cold": 0, "clean.dll": 0, "upx.dll": 1,
		},
		true: {"fn_plain": 100, "fn_builtin": 100, "fn_cold": 100, "clean.dll": 1},
	} {
		var out strings.Builder
		w := bufio.NewWriter(&out)
		checks.WriteText(w, false, all)
		const total = "total of 3 files: 7 verified, 0 mismatched, 0 undecided; 201 errors, 100 warnings\n"
		if err := w.Flush(); err != nil || !strings.HasSuffix(out.String(), total) {
			t.Errorf("all = %v: no total in\n%s%v", all, &out, err)
		}
		for text, want := range counts {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("all = %v: %q occurs %d times, want %d", all, text, got, want)
			}
		}
	}
}
