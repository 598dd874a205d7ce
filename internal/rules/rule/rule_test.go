package rule

import (
	"testing"

	"github.com/unwind64/unwind64/xdata"
)

func TestString(t *testing.T) {
	byRSP := Frame{Base: xdata.RSP, Offset: 0x30}
	indirect := Frame{Base: xdata.RSP, Offset: 0x20, Indirect: true, Addend: 8}
	rbx := func(where Where, base xdata.Reg, offset int64) []Save {
		return []Save{{Reg: xdata.RBX, Where: where, Base: base, Offset: offset}}
	}
	for want, r := range map[string]Rule{
		"cfa=rsp+0x8":                       Leaf(),
		"cfa=rbp":                           {Frame: Frame{Base: xdata.RBP}},
		"cfa=rsp+0x30 rsp=[cfa+0x10]":       {Frame: byRSP, Machine: true},
		"cfa=rsp+0x30 rbx=[cfa-0x10]":       {Frame: byRSP, Saves: rbx(InMemory, xdata.RSP, 0x20)},
		"cfa=rsp+0x30 rbx=[cfa]":            {Frame: byRSP, Saves: rbx(InMemory, CFA, 0)},
		"cfa=rsp+0x30 rbx=[rbp-0x8]":        {Frame: byRSP, Saves: rbx(InMemory, xdata.RBP, -8)},
		"cfa=rsp+0x30 rbx=rsp+0x20":         {Frame: byRSP, Saves: rbx(InRegister, xdata.RSP, 0x20)},
		"cfa=rsp+0x30 rbx=lost":             {Frame: byRSP, Saves: rbx(Lost, 0, 0)},
		"cfa=[rsp+0x20]+0x8 rbx=[rsp+0x10]": {Frame: indirect, Saves: rbx(InMemory, xdata.RSP, 0x10)},
	} {
		if got := r.String(); got != want {
			t.Errorf("%s, want %s", got, want)
		}
	}
}

func TestEachPartTellsRulesApart(t *testing.T) {
	leaf := Leaf()
	rules := []Rule{
		leaf,
		{Frame: Frame{Base: xdata.RSP, Offset: 16}},
		{Frame: leaf.Frame, Machine: true},
		{Frame: leaf.Frame, Saves: []Save{{Reg: xdata.RBX, Base: CFA}}},
		{Frame: leaf.Frame, Saves: []Save{{Reg: xdata.RSI, Base: CFA}}},
	}
	for i, r := range rules {
		if r.IsLeaf() != (i == 0) {
			t.Errorf("%s: IsLeaf is %t", &r, r.IsLeaf())
		}
		for j, other := range rules {
			clone := other.Clone()
			if r.Equal(&clone) != (i == j) {
				t.Errorf("%s and %s: Equal is %t", &r, &other, r.Equal(&clone))
			}
		}
	}
}

func TestSetKeepsOrderAndReplaces(t *testing.T) {
	r := Leaf()
	for i, reg := range []xdata.Reg{xdata.RSI, xdata.XMM15, xdata.RBX, xdata.RDI, xdata.RSI, xdata.XMM15} {
		r.Set(Save{Reg: reg, Base: CFA, Offset: int64(8 * i)})
	}
	const want = "cfa=rsp+0x8 rbx=[cfa+0x10] rsi=[cfa+0x20] rdi=[cfa+0x18] xmm15=[cfa+0x28]"
	if r.String() != want {
		t.Errorf("%s, want %s", &r, want)
	}
	if save, ok := r.Find(xdata.RDI); !ok || save.Offset != 0x18 {
		t.Errorf("rdi is at %s, %t", save, ok)
	}
	if save, ok := r.Find(xdata.RBP); ok {
		t.Errorf("rbp was not saved, but is at %s", save)
	}
	clone := r.Clone()
	clone.Set(Save{Reg: xdata.RBX, Where: Lost})
	if r.String() != want {
		t.Errorf("a change to its clone made the rule %s", &r)
	}
}

func TestUnsavedLosesWhatAFunctionMustPreserve(t *testing.T) {
	const want = "cfa=rsp+0x8 rbx=lost rbp=lost rsi=lost rdi=lost r12=lost r13=lost r14=lost r15=lost " +
		"r30=lost r31=lost " +
		"xmm6=lost xmm7=lost xmm8=lost xmm9=lost xmm10=lost xmm11=lost xmm12=lost xmm13=lost xmm14=lost xmm15=lost"
	if got := Unsaved(Leaf().Frame); got.String() != want {
		t.Errorf("%s, want %s", &got, want)
	}
}

func TestSetKeepsOneCopyOfEachRule(t *testing.T) {
	set := Set{}
	saving := Rule{Saves: []Save{{Reg: xdata.RBX, Offset: 8}}}
	machine := saving.Clone()
	machine.Machine = true // which is not in the digest
	first := set.Add(&saving)
	if again := saving.Clone(); set.Add(&again) != first {
		t.Error("an equal rule is copied again")
	}
	if !set.Add(&machine).Machine {
		t.Error("another rule with the same digest is taken for the first")
	}
	saving.Saves[0].Offset = 16
	if first.Saves[0].Offset != 8 {
		t.Error("the copy shares its saves")
	}
}
