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
