package flow_test

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func frame(base xdata.Reg, offset int64, saves ...rule.Save) *rule.Rule {
	return &rule.Rule{Frame: rule.Frame{Base: base, Offset: offset}, Saves: saves}
}

func saved(reg xdata.Reg, offset int64) rule.Save {
	return rule.Save{Reg: reg, Base: rule.CFA, Offset: offset}
}

// stateAfter returns the state in which code, which has been followed from its start, ends.
func stateAfter(t *testing.T, a *flow.Analysis, code string) *flow.State {
	t.Helper()
	p := oneFunction(synth.Hex(code + "cc"))
	follow(t, a, p)
	for n, s := range a.All() {
		if n.End() == p.places[0].End {
			return s
		}
	}
	t.Fatalf("the end of %s is not reached", code)
	return nil
}

const bigProlog = "55" + // push rbp
	"48 89 e5" + // mov rbp, rsp
	"53" + // push rbx
	"51" + // push rcx
	"48 83 ec 20" + // sub rsp, 0x20
	"0f 11 34 24" + // movups [rsp], xmm6
	"48 89 6c 24 10" + // mov [rsp+0x10], rbp
	"31 db" + // xor ebx, ebx
	"31 d2" // xor edx, edx

func TestCompare(t *testing.T) {
	s := stateAfter(t, new(flow.Analysis), bigProlog)
	rbx, frameReg := saved(xdata.RBX, -0x18), saved(rbp, -0x10)
	for name, test := range map[string]struct {
		rule    *rule.Rule
		want    flow.Difference
		matters bool
	}{
		"by rsp":       {rule: frame(rsp, 0x40, rbx, frameReg, saved(xdata.XMM6, -0x40))},
		"by rbp":       {rule: frame(rbp, 0x10, rule.Save{Reg: xdata.RBX, Base: rsp, Offset: 0x28}, frameReg)},
		"a wrong size": {frame(rsp, 0x38, rbx, frameReg), flow.Difference{Frame: true}, true},
		"a wrong base": {frame(xdata.RSI, 0x10, rbx, frameReg), flow.Difference{Frame: true}, true},
		"no save":      {frame(rsp, 0x40, frameReg), flow.Difference{Unsaved: 1 << xdata.RBX}, true},
		"no slot":      {frame(rsp, 0x40, saved(xdata.RBX, 0), frameReg), flow.Difference{Misplaced: 1 << xdata.RBX}, true},
		"rbx's slot":   {frame(rsp, 0x40, rbx, saved(rbp, -0x18)), flow.Difference{Misplaced: 1 << rbp}, true},
		"a volatile":   {frame(rsp, 0x40, saved(rdx, -0x20), rbx, frameReg), flow.Difference{Misplaced: 1 << rdx}, false},
	} {
		if got := s.Compare(test.rule); got != test.want || got.Matters() != test.matters {
			t.Errorf("%s: %+v, and Matters is %t", name, got, got.Matters())
		}
	}
}

func TestWhatAStateTells(t *testing.T) {
	s := stateAfter(t, new(flow.Analysis), bigProlog)
	for reg, want := range map[xdata.Reg]int64{rsp: 0x40, rbp: 0x10, rcx: 0, rdx: 0} {
		if got, known := s.Depth(reg); known != (want != 0) || (known && got != want) {
			t.Errorf("the depth of %s is %#x, %t", reg, got, known)
		}
	}
	if got := slices.Collect(flow.Registers(s.Changed())); !slices.Equal(got, []xdata.Reg{xdata.RBX, rbp}) {
		t.Errorf("%v have changed", got)
	}
	holders := map[int64]xdata.Reg{-0x10: rbp, -0x18: xdata.RBX, -0x20: rcx, -0x40: xdata.XMM6}
	for offset := int64(-0x48); offset <= 0; offset += 8 {
		want, isSave := holders[offset]
		if got, ok := s.SavedAt(saved(0, offset)); ok != isSave || (ok && got != want) {
			t.Errorf("at %#x lies %s, %t", offset, got, ok)
		}
		if isSave && s.Locate(want) != saved(want, offset) {
			t.Errorf("%s lies at %s", want, s.Locate(want))
		}
	}
	if got := s.Locate(rdx); got.Where != rule.Lost {
		t.Errorf("rdx lies at %s", got)
	}
}

func TestWhatIsKnownOfRSP(t *testing.T) {
	for _, test := range []struct {
		code, text                  string
		balanced, probed, lostTrack bool
	}{
		{code: "50 58", text: "push rax; pop rax", balanced: true},
		{code: "50", text: "push rax"},
		{code: "b8 00 20 00 00", text: "mov eax, 0x2000", balanced: true},
		{code: "b8 00 20 00 00 ff d1", text: "mov eax, 0x2000; call rcx", balanced: true, probed: true},
		{code: "ff d1", text: "call rcx", balanced: true},
		{code: "48 29 cc", text: "sub rsp, rcx"},
		{code: "48 83 e4 e0", text: "and rsp, -32"},
		{code: "74 01 50", text: "jz on; push rax; on:"},
		{code: "74 01 50 50", text: "jz on; push rax; on: push rax"},
		{code: "74 03 48 29 cc", text: "jz on; sub rsp, rcx; on:"},
		{code: "48 89 cc", text: "mov rsp, rcx", lostTrack: true},
		{code: "48 8b 21", text: "mov rsp, [rcx]", lostTrack: true},
		{code: "48 8d 24 11", text: "lea rsp, [rcx+rdx]", lostTrack: true},
		{code: "31 ed c9", text: "xor ebp, ebp; leave", lostTrack: true},
		{code: "6a 00 5c", text: "push 0; pop rsp", lostTrack: true},
	} {
		var a flow.Analysis
		s := stateAfter(t, &a, test.code)
		if s.Balanced() != test.balanced || s.Probed() != test.probed || a.LostTrack(s) != test.lostTrack {
			t.Errorf("%s: balanced %t, probed %t, lost track %t", test.text, s.Balanced(), s.Probed(), a.LostTrack(s))
		}
	}
}

func TestNonvolatile(t *testing.T) {
	want := slices.Concat(preserved[:8], []xdata.Reg{xdata.R30, xdata.R31}, preserved[8:])
	if got := slices.Collect(flow.Registers(flow.Nonvolatile)); !slices.Equal(got, want) {
		t.Errorf("%v, want %v", got, want)
	}
	for reg := range xdata.XMM15 + 1 {
		if reg.Nonvolatile() != slices.Contains(want, reg) {
			t.Errorf("%s: Nonvolatile is %t", reg, reg.Nonvolatile())
		}
	}
}
