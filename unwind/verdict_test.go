package unwind

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestTheStackDecidesAContest(t *testing.T) {
	const junk = 0x4141414141414141
	for name, c := range map[string]struct {
		contest resolve.Contest
		stack   []uint64 // the return addresses by the table and by the code
		want    Method
		guess   bool
	}{
		"only the table":         {resolve.RivalLikelier, []uint64{caller, junk}, ByTable, false},
		"only the code":          {resolve.Open, []uint64{junk, caller}, ByCode, false},
		"both":                   {resolve.Open, []uint64{caller, caller}, ByTable, true},
		"both, the code favored": {resolve.RivalLikelier, []uint64{caller, caller}, ByCode, true},
		"only a guessed rival":   {resolve.RivalGuessed, []uint64{junk, caller}, ByCode, true},
		"no guessed rival":       {resolve.RivalGuessed, []uint64{caller, junk}, ByTable, false},
		"neither":                {resolve.RivalLikelier, []uint64{junk, junk}, ByTable, true},
	} {
		w, here := stoppedIn(frameOf(xdata.RSP, 8))
		here.plan.contest, here.plan.rival = c.contest, newPlan(frameOf(xdata.RSP, 16), ByCode)
		here.plan.rival.checked = true
		w.begin(&Region{Address: sp, Data: synth.Bytes(c.stack)}, sp)
		stop := w.step(&w.frame, &here, nil)
		if stop != NotStopped || w.frame.Method != c.want || w.frame.Guess != c.guess {
			t.Errorf("%s: got %v and %+v", name, stop, w.frame.Origin)
		}
	}
}

func TestAClobberedRBPIsNotCarriedOn(t *testing.T) {
	w, here := stoppedIn(frameOf(xdata.RSP, 32))
	here.plan = new(planSet).planOf(&resolve.Result{Rule: here.plan.Rule, Clobbered: 1 << xdata.RBP})
	here.quickStep = here.plan.quick
	if found, _ := w.appendQuickly([]Address{{RIP: callee}}, &here, 1); len(found) > 1 && w.frame.Known(xdata.RBP) {
		t.Error("the caller has its callee's RBP")
	}
}

func TestClobberedRegistersAreUnknown(t *testing.T) {
	for _, quick := range []bool{false, true} {
		r := frameOf(xdata.RSP, 32)
		w, here := stoppedIn(r)
		here.plan = planOf(&resolve.Result{Rule: r, Clobbered: 1 << xdata.RBX})
		f := &w.frame
		if quick {
			w.stepQuickly(f, &here)
		} else {
			w.step(f, &here, nil)
		}
		if f.RIP != caller || f.Known(xdata.RBX) || !f.Known(xdata.RSI) {
			t.Errorf("quick %v: the caller is %#x, and lacks %#x", quick, f.RIP, f.Unknown)
		}
	}
}
