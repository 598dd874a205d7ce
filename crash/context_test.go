package crash_test

import (
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

func TestAThreadWithoutAContextHasNoCallers(t *testing.T) {
	top := crash.UnwindContext(nil)
	if top.Known(xdata.RSP) {
		t.Error("RSP is known")
	}
	walker := unwind.NewWalker(unwind.NewMappings(), unwind.Options{})
	frames, stop := walker.Addresses(nil, &top, &unwind.Region{})
	if len(frames) != 1 || stop != unwind.StopNoCaller {
		t.Errorf("the walk gave %v and stopped with %v", frames, stop)
	}
}

func TestUnwindContextKnowsOnlyWhatTheDumpHolds(t *testing.T) {
	for _, c := range []minidump.Context{{}, {HasIntegers: true}, {HasXMM: true}, {HasIntegers: true, HasXMM: true}} {
		c.RIP, c.GPR[xdata.R15], c.XMM[15] = 1, 2, [2]uint64{3, 4}
		got := crash.UnwindContext(&c)
		if got.RIP != 1 || got.GPR[xdata.R15] != 2 || got.XMM[15] != c.XMM[15] {
			t.Errorf("%+v became %+v", c, got)
		}
		for reg, want := range map[xdata.Reg]bool{
			xdata.RSP: true, xdata.RAX: c.HasIntegers, xdata.R15: c.HasIntegers,
			xdata.R16: false, xdata.R31: false, xdata.XMM0: c.HasXMM, xdata.XMM15: c.HasXMM,
		} {
			if got.Known(reg) != want {
				t.Errorf("with integers %v and XMM %v: %s is known = %v", c.HasIntegers, c.HasXMM, reg, !want)
			}
		}
	}
}
