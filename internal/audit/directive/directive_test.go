package directive

import (
	"bufio"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

const (
	// push rbx; sub rsp, 0x30; movaps [rsp+0x20], xmm6; call rcx; and back
	plain = "53 4883ec30 0f29742420 ffd1 0f28742420 4883c430 5b c3"
	// push rbx; ret
	unbalanced = "53 c3"
)

func planOf(t *testing.T, functions ...string) (*inspect.File, *repair.Plan) {
	var image synth.Image
	var faults []repair.Fault
	for _, code := range functions {
		faults = append(faults, repair.Fault{Function: image.AddCode(code)})
	}
	file := inspect.With(t.Context(), nil, "a.dll", synth.Must(pecoff.Parse(image.File())))
	return file, repair.Make(file.Names.Table(), faults, repair.Options{})
}

func TestWrite(t *testing.T) {
	file, plan := planOf(t, plain, unbalanced)
	for dialect, want := range map[string][]string{
		"gas": {
			".seh_proc code_1000 # before 0x1000 push rbx", ".seh_pushreg %rbx # after 0x1000 push rbx",
			".seh_stackalloc 0x30 # after 0x1001 sub rsp, 0x30", ".seh_savexmm %xmm6, 0x20 # after 0x1005 movaps",
			".seh_endprologue # after 0x1005", ".seh_endproc # after 0x1016 ret", "left untrue at 0x1018 ret",
		},
		"masm": {
			"code_1000 PROC FRAME ; before 0x1000", ".pushreg rbx ;", ".allocstack 030h ;", ".savexmm128 xmm6, 020h ;",
			".endprolog ; after 0x1005", "code_1000 ENDP ; after 0x1016",
		},
		"nasm": {
			"$code_1000 equ $ ; before 0x1000", "section .xdata",
			"db 0x1, 0xa, 0x4, 0x0, 0xa, 0x68, 0x2, 0x0, 0x5, 0x52, 0x1, 0x30", "section .pdata",
			"dd $code_1000+0x0 wrt ..imagebase", "dd $code_1000+0x17 wrt ..imagebase", "dd $unwind_1000 wrt ..imagebase",
		},
	} {
		var text strings.Builder
		out := bufio.NewWriter(&text)
		if err := synth.Must(DialectNamed(dialect)).Write(out, file, plan); err != nil || out.Flush() != nil {
			t.Fatal(err)
		}
		rest := strings.Join(strings.Fields(text.String()), " ")
		for _, part := range want {
			var found bool
			_, rest, found = strings.Cut(rest, part)
			if !found {
				t.Fatalf("%s: %q is missing or out of order in\n%s", dialect, part, &text)
			}
		}
	}
}

func TestSelect(t *testing.T) {
	file, plan := planOf(t, plain, plain, unbalanced, "c3")
	var unchanged []string
	note := func(function string) { unchanged = append(unchanged, function) }
	part := synth.Must(Select(file, plan, []string{"0x1018", "0x1030"}, note))
	if len(part.Repairs) != 1 || part.Repairs[0].Function != 0x1017 || len(part.Left) > 0 {
		t.Errorf("got %+v, want only the second function", part)
	}
	if !slices.Equal(unchanged, []string{"0x1030"}) {
		t.Errorf("unchanged are %q, want the leaf", unchanged)
	}
	if _, err := Select(file, plan, []string{"absent"}, nil); err == nil {
		t.Error("an unknown name is no error")
	}
}
