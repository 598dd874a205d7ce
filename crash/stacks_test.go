package crash_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
)

const (
	inApp     = synth.Base + afterCall
	ntdllBase = 0x7ff0_0000_0000
	inNtdll   = ntdllBase + afterCall
)

// dumpWith holds the images of an application and of ntdll.dll.
func dumpWith(app *synth.Image) *synth.Dump {
	d := synth.NewDump()
	d.AddModule("app.exe", synth.Base, theStamp, nil)
	d.AddMemory(synth.Base, app.Mapped())
	d.AddModule("NTDLL.DLL", ntdllBase, theStamp, nil)
	d.AddMemory(ntdllBase, program().Mapped())
	return d
}

func addThreadAt(d *synth.Dump, id int, sp, rip uint64, stack ...uint64) {
	d.Append(synth.ThreadList, id, [20]byte{}, sp, d.Put(stack), d.Context(rip, sp, 0))
}

func TestEndlessThreadsLeaveOthersTheirFrames(t *testing.T) {
	const endless, depth = 40, 1500 // the depth is more than an equal share of the first round
	d := dumpWith(program())
	stack := d.Put(slices.Repeat([]uint64{inApp}, 40_000))
	for id := range endless {
		d.Append(synth.ThreadList, id, [20]byte{}, uint64(synth.StackAt), stack, d.Context(inApp, synth.StackAt, 0))
	}
	addThreadAt(d, endless, 2*synth.StackAt, inApp, append(slices.Repeat([]uint64{0, inNtdll}, depth), 0, 0)...)
	for id := range 100 {
		addThreadAt(d, endless+1+id, 3*synth.StackAt, inApp, 0, inNtdll, 0, 0)
	}
	d.SetException(0, violation, d.Context(inApp, synth.StackAt, 0))
	threads := process(t, d, crash.Options{}).Threads
	if len(threads[0].Frames) != 20_001 || len(threads[endless].Frames) != depth+1 {
		t.Errorf("%d frames in the crash, %d in the deep thread", len(threads[0].Frames), len(threads[endless].Frames))
	}
	for _, thread := range threads[1:endless] {
		if thread.Stop != unwind.StopFrameLimit || len(thread.Frames) != len(threads[1].Frames) {
			t.Errorf("thread %d has %d frames, and then %v", thread.ID, len(thread.Frames), thread.Stop)
		}
	}
	for _, thread := range threads[endless:] {
		if thread.Stop != unwind.StopEnd {
			t.Errorf("thread %d ends with %v", thread.ID, thread.Stop)
		}
	}
}

func TestEndOfStackIsARoot(t *testing.T) {
	for name, c := range map[string]struct {
		stack    []uint64
		switched bool // the thread runs outside the stack that its TEB names
		want     unwind.Stop
	}{
		"system":    {stack: []uint64{0, inNtdll, 0, 0, 0}, want: unwind.StopEnd},
		"wiped":     {stack: []uint64{0, inApp, 0, 0, 0}, want: unwind.StopCorrupt},
		"coroutine": {stack: []uint64{0, inApp, 0, 0, 0}, switched: true, want: unwind.StopEnd},
	} {
		const teb = 0x1000_0000
		d, limit := dumpWith(program()), uint64(synth.StackAt)
		if c.switched {
			limit *= 2
		}
		d.AddMemory(teb, synth.Bytes(uint64(0), limit+0x1000, limit))
		d.Append(synth.ThreadList, 1, [12]byte{}, uint64(teb), uint64(synth.StackAt), d.Put(c.stack),
			d.Context(inApp, synth.StackAt, 0))
		if got := process(t, d, crash.Options{}).Threads[0].Stop; got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestDamageIsInJSON(t *testing.T) {
	d := dumpWith(program())
	d.AddThread(1, inApp, 0, 0, 0, 0, inNtdll, 0, 0)
	r := process(t, d, crash.Options{})
	document := string(synth.Must(r.MarshalJSON()))
	if !r.Threads[0].Frames[1].Damaged || strings.Count(document, `"stack_damaged":true`) != 1 {
		t.Error(document)
	}
}

func TestRIPPastATrap(t *testing.T) {
	const breakpoint, assertion, singleStep = 0x80000003, 0xc0000420, 0x80000004
	for _, c := range []struct {
		trap         string
		code         uint32
		address, rip uint64 // from the trap's start
		want         uint64
	}{
		{"cc", breakpoint, 0, 1, 0},
		{"cc", breakpoint, 0, 0, 0},
		{"cc", breakpoint, 1, 1, 0},
		{"cc cc", breakpoint, 1, 1, 1},
		{"cd 03", breakpoint, 1, 2, 0},
		{"cd 2d", breakpoint, 2, 2, 0},
		{"cd 2c", assertion, 0, 2, 0},
		{"cd 29", fastFail, 0, 2, 0},
		{"ff 55 cc", breakpoint, 3, 3, 3}, // a call of RaiseException
		{"cc", singleStep, 1, 1, 1},
	} {
		app := &synth.Image{TimeStamp: theStamp}
		trap := synth.Base + uint64(app.Add("53"+c.trap, theRecord).Begin) + 1
		app.AddCode("90 c3")
		d := dumpWith(app)
		d.AddThread(1, 0, 0, 0, inNtdll, 0, 0)
		d.SetStream(synth.ExceptionInfo, 1, 0, c.code, 0, uint64(0), trap+c.address, [16]uint64{},
			d.Context(trap+c.rip, synth.StackAt, 0))
		frames := process(t, d, crash.Options{}).Threads[0].Frames
		if frames[0].RIP != trap+c.want || frames[0].Registers.RIP != trap+c.rip {
			t.Errorf("%+v: the top frame is at %d", c, frames[0].RIP-trap)
		}
		if c.want == 0 && (frames[1].RIP != inNtdll || frames[1].Guess) {
			t.Errorf("%+v: the caller is %+v", c, frames[1])
		}
	}
}

func TestGeneratedCodeInMemory(t *testing.T) {
	const page, readWrite, executeRead = 0x5000_0000, 0x04, 0x20
	for name, c := range map[string]struct {
		code       string
		protection int
		want       string // the certain frames
	}{
		"no list":        {theProgram, 0, "context unwind_table code_analysis"},
		"executable":     {theProgram, executeRead, "context unwind_table code_analysis"},
		"not executable": {theProgram, readWrite, "context"},
		"cut short":      {"53 ff d1 90 e9 00 01 00 00", executeRead, "context unwind_table"},
	} {
		d := dumpWith(program())
		d.AddThread(1, inApp, 0, 0, page+3, inApp, inNtdll, 0, 0)
		d.AddMemory(page-16, synth.Hex(strings.Repeat("cc", 16)+c.code))
		if c.protection != 0 {
			d.SetStream(16, 16, 48, uint64(1), uint64(page), [16]byte{}, uint64(0x1000), 0x1000, c.protection, 0, 0)
		}
		var certain []string
		for _, f := range process(t, d, crash.Options{}).Threads[0].Frames {
			if !f.Guess {
				certain = append(certain, fmt.Sprint(f.Method))
			}
		}
		if got := strings.Join(certain, " "); got != c.want {
			t.Errorf("%s: %s, want %s", name, got, c.want)
		}
	}
}

func TestAnotherThreadsStackIsNoCode(t *testing.T) {
	const other, callThenReturn = 2 * synth.StackAt, 0xc3_d1ff
	d := dumpWith(program())
	d.AddThread(1, inApp, 0, 0, other+10, inNtdll, 0, 0)
	addThreadAt(d, 2, other, inNtdll, 0, callThenReturn)
	if f := process(t, d, crash.Options{}).Threads[0].Frames[1]; !f.Guess {
		t.Errorf("%+v", f)
	}
}

func TestGoHasRootsOfItsOwn(t *testing.T) {
	d, image := synth.NewDump(), program().Mapped()
	// Only Go's linker writes such a section.
	image = bytes.Replace(image, []byte(".text\x00\x00"), []byte(".symtab"), 1)
	d.AddModule("app.exe", synth.Base, theStamp, nil)
	d.AddMemory(synth.Base, image)
	d.AddModule("ntdll.dll", ntdllBase, theStamp, nil)
	d.AddThread(1, inApp, 0, 0, inApp, 0, 0, 0)
	if got := process(t, d, crash.Options{}).Threads[0].Stop; got != unwind.StopEnd {
		t.Error(got)
	}
}
