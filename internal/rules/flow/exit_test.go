package flow_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// exitOf follows code from its start to its exits.
func exitOf(a *flow.Analysis, code string) (rule.Rule, flow.Evidence) {
	var r rule.Rule
	evidence := a.ToExit(oneFunction(synth.Hex(code)), synth.CodeAt, tailCall, &r)
	return r, evidence
}

// The padding after a call ends where a function could start. Only an epilog shows that none does.
func TestWhatFollowsPaddingAfterACall(t *testing.T) {
	const line = "90909090 90909090 90909090 90 | ff d1 | 90"
	for _, c := range []struct {
		text, code string
		want       flow.Evidence
	}{
		{"add rsp, 0x28", "48 83 c4 28", flow.Proven},
		{"lea rsp, [rbp+8]", "48 8d 65 08", flow.Proven},
		{"mov rbx, [rsp+8]", "48 8b 5c 24 08", flow.Proven},
		{"pop rbx", "5b", flow.Proven},
		{"leave", "c9", flow.Proven},
		{"sub rsp, 8; pop rax", "48 83 ec 08 58", flow.Doubtful},
		{"add rcx, 8", "48 83 c1 08", flow.Doubtful},
		{"lea rbx, [rcx+8]", "48 8d 59 08", flow.Doubtful},
		{"mov rax, rcx", "48 89 c8", flow.Doubtful},
		{"mov [rsp+8], rbx", "48 89 5c 24 08", flow.Doubtful},
	} {
		if _, got := exitOf(new(flow.Analysis), line+c.code+"c3"); got != c.want {
			t.Errorf("%s: %s, want %s", c.text, evidenceNames[got], evidenceNames[c.want])
		}
	}
	if _, got := exitOf(new(flow.Analysis), "ff d1 90 31 c0 c3"); got != flow.Proven {
		t.Errorf("a nop that aligns nothing: %s", evidenceNames[got])
	}
}

func TestExitsThatAreSureToExist(t *testing.T) {
	for _, c := range []struct {
		text, code string
		want       flow.Evidence
	}{
		{"a tail call", "5b eb 70", flow.Proven},
		{"the end of the function", "5b", flow.NoEvidence},
		{"a return after a call", "ff d1 c3", flow.NoEvidence},
	} {
		if _, got := exitOf(&flow.Analysis{StopAtCalls: true}, c.code); got != c.want {
			t.Errorf("%s: %s, want %s", c.text, evidenceNames[got], evidenceNames[c.want])
		}
	}
}

func TestSavesByOneBaseAndLoadsByAnother(t *testing.T) {
	const (
		byR11   = "49 89 5b 08"       // mov [r11+8], rbx
		restore = "48 8b 5c 24 08 c3" // mov rbx, [rsp+8]; ret
		inHome  = "cfa=rsp+0x8 rbx=[cfa]"
	)
	for _, c := range []struct {
		name, code, want string
		mayAlias         bool
	}{
		{"a prolog's store", byR11 + restore, inHome, true},
		{"a store after a call is in no prolog", "ff d1" + byR11 + restore, inHome, false},
		{"only the first store counts", "48 89 5c 24 10" + byR11 + restore, inHome, false},
		{"a store to a global is no save", "48 89 1d 00 01 00 00" + restore, inHome, false},
		// push rbx; mov rbx, [rbp-8]; leave; ret
		{"a push has yet to fill the slot", "53 48 8b 5d f8 c9 c3", "cfa=rbp+0x10 rbx=lost rbp=[cfa-0x10]", true},
	} {
		var a flow.Analysis
		if r, _ := exitOf(&a, c.code); r.String() != c.want || a.MayAlias() != c.mayAlias {
			t.Errorf("%s: %s, and MayAlias is %t", c.name, &r, a.MayAlias())
		}
	}
}

// counted is a program that counts how often it is read.
type counted struct {
	*program
	reads int
}

func (c *counted) Bytes(rva uint32) []byte {
	c.reads++
	return c.program.Bytes(rva)
}

func TestAMemoAnswersWithoutTheCode(t *testing.T) {
	a, p := flow.Analysis{Memo: flow.ExitMemo{}}, &counted{program: oneFunction(synth.Hex("58 c3"))}
	for round := range 2 {
		p.reads = 0
		for offset, want := range []string{"cfa=rsp+0x10", "cfa=rsp+0x8"} {
			var r rule.Rule
			if a.ToExit(p, synth.CodeAt+uint32(offset), tailCall, &r) != flow.Proven || r.String() != want {
				t.Errorf("round %d, at %d: %s, want %s", round, offset, &r, want)
			}
		}
	}
	if p.reads != 0 {
		t.Errorf("the second round read the code %d times", p.reads)
	}
}
