package unwind

import (
	"math"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// These tests give the walker plans and sites directly, and so see which path takes a step.

const (
	sp     = synth.StackAt
	callee = 0x10_0000
	caller = 0x20_0000
)

func frameOf(base xdata.Reg, offset int64, saves ...rule.Save) rule.Rule {
	return rule.Rule{Frame: rule.Frame{Base: base, Offset: offset}, Saves: saves}
}

func savedAt(reg, base xdata.Reg, offset int64) rule.Save {
	return rule.Save{Reg: reg, Base: base, Offset: offset}
}

func keptIn(reg, base xdata.Reg, offset int64) rule.Save {
	return rule.Save{Reg: reg, Where: rule.InRegister, Base: base, Offset: offset}
}

func lost(reg xdata.Reg) rule.Save { return rule.Save{Reg: reg, Where: rule.Lost} }

// stoppedIn returns a walker whose frame has a rule, and which has seen the caller.
func stoppedIn(r rule.Rule) (*Walker, site) {
	w := NewWalker(Mappings{}, Options{})
	here := site{address: callee, kind: afterCall, plan: newPlan(r, ByTable)}
	here.plan.finish()
	here.quickStep = here.plan.quick
	w.returns.add(here)
	w.returns.add(site{address: caller, kind: afterCall})
	w.memory.open(&Region{Address: sp, Data: synth.Bytes([]uint64{10, 11, 12, caller, 14, 15})}, sp)
	f := &w.frame
	f.RIP, f.IsReturn, f.XMM[0], f.XMM[1] = callee, true, [2]uint64{sp, 21}, [2]uint64{22, 23}
	f.GPR[xdata.RSP], f.GPR[xdata.RBP], f.GPR[xdata.RBX], f.GPR[xdata.RSI] = sp, sp+16, sp+8, 20
	return w, here
}

func TestWhichStepsAreQuick(t *testing.T) {
	const rsp, rbp, rbx, cfa = xdata.RSP, xdata.RBP, xdata.RBX, rule.CFA
	for name, c := range map[string]struct {
		rule            rule.Rule
		walk, addresses bool
	}{
		"from RSP":                  {frameOf(rsp, 32), true, true},
		"from RBP":                  {frameOf(rbp, 16, savedAt(rbp, cfa, -16)), true, true},
		"saves by the register":     {frameOf(rsp, 32, savedAt(rbx, rsp, 8), savedAt(rbp, rsp, 0)), true, true},
		"saves in the last word":    {frameOf(rsp, 32, savedAt(rbp, cfa, 8)), true, true},
		"XMM in the last words":     {frameOf(rsp, 32, savedAt(xdata.XMM6, cfa, 0)), true, true},
		"a lost register":           {frameOf(rsp, 32, lost(rbx)), true, true},
		"XMM across the end":        {frameOf(rsp, 32, savedAt(xdata.XMM6, cfa, 8)), false, true},
		"saves below the stack":     {frameOf(rsp, 32, savedAt(rbx, cfa, -40)), false, true},
		"RBP past the end":          {frameOf(rsp, 32, savedAt(rbp, cfa, 16)), false, false},
		"RBP at the cfa":            {frameOf(rsp, 32, savedAt(rbp, cfa, 0)), true, true},
		"RBP as the return address": {frameOf(rsp, 32, savedAt(rbp, cfa, -8)), false, false},
		"RBP far away":              {frameOf(rsp, 32, savedAt(rbp, cfa, 1<<16-16)), false, false},
		"RBP lost":                  {frameOf(rsp, 32, rule.Save{Reg: rbp, Where: rule.Lost, Offset: -16}), false, false},
		"saves far apart":           {frameOf(rsp, 32, savedAt(rbx, cfa, math.MaxInt32-8)), false, false},
		"saves by another base":     {frameOf(rsp, 32, savedAt(xdata.RSI, rbx, 0)), false, false},
		"kept in a register":        {frameOf(rsp, 32, keptIn(rbx, cfa, 0)), false, false},
		"from RBX":                  {frameOf(rbx, 32), false, false},
		"a huge frame":              {frameOf(rsp, 1<<32+32), false, false},
		"past the end":              {frameOf(rsp, 56), false, false},
		"to an address not known":   {frameOf(rsp, 24), false, false},
		"a machine frame":           {rule.Rule{Frame: rule.Frame{Base: rsp, Offset: 32}, Machine: true}, false, false},
		"through memory":            {rule.Rule{Frame: rule.Frame{Base: rsp, Offset: 32, Indirect: true}}, false, false},
	} {
		slow, here := stoppedIn(c.rule)
		slow.step(&slow.frame, &here, nil)

		w, here := stoppedIn(c.rule)
		if took := w.stepQuickly(&w.frame, &here); took != c.walk || (took && w.frame != slow.frame) {
			t.Errorf("%s: stepQuickly = %v, and gives %v; step gives %v", name, took, w.frame, slow.frame)
		}
		w, here = stoppedIn(c.rule)
		got, ended := w.appendQuickly([]Address{{RIP: callee}}, &here, 9)
		took := len(got) == 2
		if ended || took != c.addresses || (took && w.frame.GPR[rbp] != slow.frame.GPR[rbp]) {
			t.Errorf("%s: appendQuickly = %v, %v, with RBP %#x", name, got, ended, w.frame.GPR[rbp])
		}
	}
}

func TestQuickStepsPredictTheCaller(t *testing.T) {
	w, here := stoppedIn(frameOf(xdata.RSP, 32))
	w.stepQuickly(&w.frame, &here)
	if got := w.returns.at(w.returns.find(callee).caller).address; got != caller {
		t.Errorf("stepQuickly predicts %#x", got)
	}
	w, _ = stoppedIn(frameOf(xdata.RSP, 32))
	w.memory.open(&Region{Address: sp, Data: synth.Bytes([]uint64{3: callee, 7: caller})}, sp)
	here = *w.returns.find(callee)
	w.appendQuickly([]Address{{RIP: callee}}, &here, 9)
	if got := w.returns.at(w.returns.find(callee).caller).address; got != caller {
		t.Errorf("appendQuickly predicts %#x", got)
	}
}

func TestAddressesStayQuickToTheEnd(t *testing.T) {
	w, here := stoppedIn(frameOf(xdata.RSP, 8))
	w.memory.open(&Region{Address: sp, Data: make([]byte, 8)}, sp)
	w.frame.Unknown = 1 << xdata.RBP // which the step does not need
	here.isRoot = true
	if _, ended := w.appendQuickly([]Address{{RIP: callee}}, &here, 1); !ended {
		t.Error("the end of the stack was left to step")
	}
}

func TestRestoredRegisters(t *testing.T) {
	const rdi, xmm6, cfa = xdata.RDI, xdata.XMM6, rule.CFA
	for name, c := range map[string]struct {
		save  rule.Save
		want  [2]uint64
		known bool
	}{
		"by the cfa":             {savedAt(rdi, cfa, -24), [2]uint64{11}, true},
		"by a register":          {savedAt(rdi, xdata.RBP, 16), [2]uint64{14}, true},
		"by an XMM register":     {savedAt(rdi, xdata.XMM0, 8), [2]uint64{11}, true},
		"by an unknown register": {savedAt(rdi, xdata.RBX, 0), [2]uint64{11}, false},
		"past the stack":         {savedAt(rdi, cfa, 16), [2]uint64{}, false},
		"in a register":          {keptIn(rdi, xdata.RSI, 3), [2]uint64{23}, true},
		"in an unknown register": {keptIn(rdi, xdata.RBX, 0), [2]uint64{sp + 8}, false},
		"the cfa itself":         {keptIn(rdi, cfa, 0), [2]uint64{sp + 32}, true},
		"in an XMM register":     {keptIn(rdi, xdata.XMM0+1, 0), [2]uint64{22}, true},
		"lost":                   {lost(xdata.RSI), [2]uint64{20}, false},
		"XMM":                    {savedAt(xdata.XMM15, cfa, 0), [2]uint64{14, 15}, true},
		"XMM in another":         {keptIn(xmm6, xdata.XMM0+1, 0), [2]uint64{22, 23}, true},
		"XMM by an unknown":      {savedAt(xmm6, xdata.RBX, 0), [2]uint64{11, 12}, false},
		"XMM without its top":    {savedAt(xmm6, cfa, 8), [2]uint64{15}, false},
		"XMM without its bottom": {savedAt(xmm6, cfa, -40), [2]uint64{0, 10}, false},
	} {
		w, here := stoppedIn(frameOf(xdata.RSP, 32, c.save))
		f, reg := &w.frame, c.save.Reg
		f.Unknown = 1<<xdata.RBX | 1<<rdi
		stop := w.step(f, &here, nil)
		got := [2]uint64{f.value(reg)}
		if reg >= xdata.XMM0 {
			got = f.XMM[reg-xdata.XMM0]
		}
		if stop != NotStopped || got != c.want || f.Known(reg) != c.known {
			t.Errorf("%s: %v, %v, known: %v", name, stop, got, f.Known(reg))
		}
	}
}

func TestRegistersThatChangedPlaces(t *testing.T) {
	w, here := stoppedIn(frameOf(xdata.RSP, 32, keptIn(xdata.RBX, xdata.RSI, 0), keptIn(xdata.RSI, xdata.RBX, 0)))
	w.step(&w.frame, &here, nil)
	if got := w.frame.GPR; got[xdata.RBX] != 20 || got[xdata.RSI] != sp+8 {
		t.Errorf("got %x", got)
	}
}

func TestOnlyNonvolatileRegistersSurviveACall(t *testing.T) {
	w, here := stoppedIn(frameOf(xdata.RSP, 32))
	w.step(&w.frame, &here, nil)
	for reg := range xdata.XMM15 + 1 {
		if want := reg.Nonvolatile() || reg == xdata.RSP; w.frame.Known(reg) != want {
			t.Errorf("%v is known: %v", reg, !want)
		}
	}
}

func TestFrameAddressInMemory(t *testing.T) {
	for offset, want := range map[int64]Stop{8: NotStopped, 800: StopMemory} {
		// The word at sp+8 is 11.
		w, here := stoppedIn(rule.Rule{Frame: rule.Frame{Base: xdata.RSP, Indirect: true, Offset: offset, Addend: sp + 21}})
		got := w.step(&w.frame, &here, nil)
		if got != want || (got == NotStopped && w.frame.RIP != caller) {
			t.Errorf("at %d: %v, at %#x", offset, got, w.frame.RIP)
		}
	}
}

func TestFrameThatNoCallMade(t *testing.T) {
	for _, guess := range []bool{false, true} {
		w, here := stoppedIn(frameOf(xdata.RSP, 32))
		here.plan.withoutCall, here.plan.guess = true, guess
		w.returns.find(caller).kind = otherCode
		stop := w.step(&w.frame, &here, nil)
		if resumed := stop == NotStopped && w.frame.Origin == (Origin{Method: ByTable}); resumed == guess {
			t.Errorf("with guess %v: %v, %+v", guess, stop, w.frame.Origin)
		}
	}
}

func TestWhichPlansNeedOtherRegisters(t *testing.T) {
	const rsp, rbp, rbx = xdata.RSP, xdata.RBP, xdata.RBX
	for _, c := range []struct {
		rule rule.Rule
		want bool
	}{
		{frameOf(rsp, 8), false},
		{frameOf(rbp, 16, savedAt(rbp, rule.CFA, -16)), false},
		{frameOf(rsp, 8, savedAt(rbp, rsp, 8)), false},
		{frameOf(rsp, 8, lost(rbp)), false},
		{frameOf(rsp, 8, keptIn(xdata.RSI, rbx, 0)), false},
		{frameOf(rbx, 8), true},
		{frameOf(rsp, 8, keptIn(rbp, rbx, 0)), true},
	} {
		p, outer := newPlan(c.rule, ByTable), newPlan(rule.Leaf(), ByCode)
		outer.rival = p
		if p.needsOtherRegisters() != c.want || outer.needsOtherRegisters() != c.want {
			t.Errorf("%v: want %v, also as a fallback", &c.rule, c.want)
		}
	}
}

// sectioned is an image with a code section at 0x1000, of which four bytes are ARM64.
type sectioned struct{ *synth.Image }

func (sectioned) Executable(rva uint32) bool { return (0x1000 <= rva && rva < 0x1020) || rva == 0x5000 }
func (sectioned) IsARM64(rva uint32) bool    { return 0x1018 <= rva && rva < 0x101c }
func (sectioned) ImageBase() uint64          { return synth.Base }

func TestAddressKinds(t *testing.T) {
	var image synth.Image
	image.AddCode("ff d1 90 90 90 90 90 90 | 90 90 90 90 90 90 90 90 | 90 90 90 90 90 90 ff d1 | 90 90 90 90 90 90 ff d1")
	image.AddCode("ff d1")
	image.Add("ff d1", "01 00 00 00") // the table vouches for code outside the section
	w := NewWalker(Mappings{{Base: synth.Base, Size: 1 << 33, Module: NewModule(sectioned{&image})}}, Options{})
	for offset, want := range map[uint64]addressKind{
		0xfff:          notCode,
		0x1002:         afterCall,
		0x1003:         otherCode,
		0x1018:         foreignCode,
		0x1020:         afterCall, // the call ends the section
		0x1022:         notCode,
		0x1024:         afterCall,
		0x5000:         unseenCode, // executable, but its bytes are not in the file
		1<<32 + 0x1002: unmapped,
	} {
		if got := w.classified(synth.Base + offset).kind; got != want {
			t.Errorf("%#x is of kind %d, want %d", offset, got, want)
		}
	}
}

func TestSiteCacheKeepsSitesUpToItsLimit(t *testing.T) {
	const most = mostSites - 1
	c := newSiteCache()
	for i := range uint64(most) {
		c.add(site{address: 1 + i})
		if limit := max(leastSites, 4*int(i+1)); len(c.sites) > limit {
			t.Fatalf("room for %d, with %d sites", len(c.sites), i+1)
		}
	}
	for i := range uint64(most) {
		if s := c.find(1 + i); s == nil || s.address != 1+i {
			t.Fatalf("site %d was lost", 1+i)
		}
	}
	c.add(site{address: most + 1})
	if len(c.sites) != mostSites || c.used != 1 || c.find(1) != nil || c.find(most+1) == nil {
		t.Errorf("past the limit, %d of %d sites are used", c.used, len(c.sites))
	}
}

func TestModuleKeepsPlansUpToItsLimit(t *testing.T) {
	m := NewModule(&synth.Image{Code: synth.Hex("c3 c3")})
	first := m.plan(planKey{rva: synth.CodeAt})
	m.plan(planKey{rva: synth.CodeAt + 1})
	if first == nil || m.plan(planKey{rva: synth.CodeAt}) != first {
		t.Error("the plan was not kept")
	}
	for rva := uint32(synth.DataAt); len(m.plans) < maxPlans; rva++ {
		m.plans[planKey{rva: rva}] = nil
	}
	m.plan(planKey{rva: 1})
	if len(m.plans) != 1 {
		t.Errorf("%d plans are kept", len(m.plans))
	}
}
