package flow_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

const savesRSP = "48 89 e1" + // mov rcx, rsp
	"53" + // push rbx
	"48 89 e0" + // mov rax, rsp
	"48 83 e4 c0" + // and rsp, -64
	"51 50 56" + // push rcx; push rax; push rsi
	"31 db 31 f6" // xor ebx, ebx; xor esi, esi

func TestSavedRSP(t *testing.T) {
	s := stateAfter(t, new(flow.Analysis), savesRSP)
	want := rule.Frame{Base: rsp, Indirect: true, Offset: 8, Addend: 0x10}
	if got, found := s.SavedRSP(); !found || got != want {
		t.Errorf("the frame is %s (%t), not %s", got, found, want)
	}
	saves := []rule.Save{saved(xdata.RBX, -0x10), {Reg: xdata.RSI, Base: rsp}}
	for _, save := range saves {
		if got, found := s.Saved(save.Reg); !found || got != save {
			t.Errorf("%s is at %s (%t), not %s", save.Reg, got, found, save)
		}
	}
	for offset, isTrue := range map[int64]bool{0: false, 8: true, 0x10: false, 0x18: false} {
		r := rule.Rule{Frame: want, Saves: saves}
		r.Frame.Offset = offset
		if s.Compare(&r).Matters() == isTrue {
			t.Errorf("%s: %+v", &r, s.Compare(&r))
		}
	}
}

func TestWhatIsPoppedIsNotSaved(t *testing.T) {
	s := stateAfter(t, new(flow.Analysis), savesRSP+"48 83 c4 18") // add rsp, 0x18
	if frame, found := s.SavedRSP(); found {
		t.Errorf("the frame is %s", frame)
	}
	if save, found := s.Saved(xdata.RSI); found {
		t.Errorf("rsi is at %s", save)
	}
}

func TestRSPIsSavedThroughItsSource(t *testing.T) {
	// 7-Zip's: mov rdx, rsp; lea rax, [rsp-0x80]; and rax, -128; mov rsp, rax; mov [rax+8], rdx
	s := stateAfter(t, new(flow.Analysis), "48 89 e2 48 8d 44 24 80 48 83 e0 80 48 89 c4 48 89 50 08")
	want := rule.Frame{Base: rsp, Indirect: true, Offset: 8, Addend: 8}
	if got, found := s.SavedRSP(); !found || got != want {
		t.Errorf("the frame is %s (%t), not %s", got, found, want)
	}
}

func TestWhatIsNoSavedRSP(t *testing.T) {
	for name, code := range map[string]string{
		"another register":           "53",
		"a copy before an alignment": "54 48 83 e4 c0", // push rsp; and rsp, -64
	} {
		if frame, found := stateAfter(t, new(flow.Analysis), code).SavedRSP(); found {
			t.Errorf("%s gives the frame %s", name, frame)
		}
	}
}

func TestLowestSave(t *testing.T) {
	for name, c := range map[string]struct {
		code   string
		reg    xdata.Reg
		offset int64
	}{
		"the last push":            {"53 56", xdata.RSI, 0},
		"above a volatile":         {"53 50", xdata.RBX, 8},
		"the first of two stores":  {"48 89 5c 24 08 48 89 74 24 10", xdata.RBX, 8},
		"not one that is given up": {"53 56 58", xdata.RBX, 0},
	} {
		reg, offset, found := stateAfter(t, new(flow.Analysis), c.code).LowestSave()
		if !found || reg != c.reg || offset != c.offset {
			t.Errorf("%s: %s at %d, %t", name, reg, offset, found)
		}
	}
}

func TestWhenASnapshotServesAgain(t *testing.T) {
	const pointsToStack = "48 89 e0" // mov rax, rsp
	for name, c := range map[string]struct {
		before, after string
		want          bool
	}{
		"a volatile register changes":    {"", "31 c0", true},
		"a nonvolatile one does":         {"", "31 db", false},
		"a register is saved":            {"", "48 89 5c 24 08", false},
		"a register points to the stack": {"", pointsToStack, false},
		"it does so no longer":           {pointsToStack, "31 c0", false},
	} {
		earlier := stateAfter(t, new(flow.Analysis), c.before).Snapshot(nil)
		if (stateAfter(t, new(flow.Analysis), c.before+c.after).Snapshot(earlier) == earlier) != c.want {
			t.Errorf("%s: want %t", name, c.want)
		}
	}
}

func TestUntracked(t *testing.T) {
	for name, c := range map[string]struct {
		code string
		want bool
	}{
		"a copy of RSP":        {"48 89 e0", false},
		"that on one path":     {"74 03 48 89 e0", true},
		"32 bits from memory":  {"8b 01", true},
		"a part of a register": {"89 c8", true},
	} {
		if stateAfter(t, new(flow.Analysis), c.code).Untracked(rax) != c.want {
			t.Errorf("%s: want %t", name, c.want)
		}
	}
}
