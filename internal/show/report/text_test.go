package report

import (
	"bufio"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/unwind"
)

func TestDamageIsShownWhereItLies(t *testing.T) {
	frames := make([]crash.Frame, 2)
	frames[1].Origin = unwind.Origin{Method: unwind.ByScan, Guess: true, Damaged: true}
	var out strings.Builder
	text := Text{Out: bufio.NewWriter(&out)}
	text.Write(&crash.Report{Threads: []crash.Thread{{Frames: frames, Stop: unwind.StopCorrupt}}}, true)
	const want = "[context]\n     (a return address is overwritten here; frames may be missing)\n" +
		"  1  0x0  [guess: scan]\n     (the stack is corrupt"
	if err := text.Out.Flush(); err != nil || !strings.Contains(out.String(), want) {
		t.Errorf("%s%v", out.String(), err)
	}
}
