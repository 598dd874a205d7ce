package report

import (
	"bufio"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/unwind"
)

func threadAt(id uint32, addresses ...uint64) crash.Thread {
	thread := crash.Thread{ID: id, Stop: unwind.StopEnd}
	for _, rip := range addresses {
		thread.Frames = append(thread.Frames, crash.Frame{Address: unwind.Address{RIP: rip}})
	}
	return thread
}

func expectText(t *testing.T, text Text, r *crash.Report, brief bool, want string) {
	t.Helper()
	var out strings.Builder
	text.Out = bufio.NewWriter(&out)
	text.Write(r, brief)
	err := text.Out.Flush()
	got := strings.ReplaceAll(out.String(), "  [context]", "")
	if err != nil || !strings.Contains(got, want) {
		t.Errorf("%s\nlacks\n%s", got, want)
	}
}

func TestEachRecursionIsFolded(t *testing.T) {
	stack := slices.Concat([]uint64{1}, slices.Repeat([]uint64{2}, 10), slices.Repeat([]uint64{3, 4}, 50), []uint64{3, 5})
	r := &crash.Report{Threads: []crash.Thread{threadAt(1, stack...)}}
	expectText(t, Text{}, r, false, `  0  0x1
  1  0x2
     (frames 2 to 10 repeat frame 1 another 9 times; --all-frames shows them)
 11  0x3
 12  0x4
     (frames 13 to 110 repeat frames 11 to 12 another 49 times; --all-frames shows them)
111  0x3
112  0x5
`)
	expectText(t, Text{AllFrames: true}, r, false, " 60  0x4\n")
}

func TestEqualStacksAreShownOnce(t *testing.T) {
	r := &crash.Report{Threads: []crash.Thread{threadAt(10, 1), threadAt(11, 1), threadAt(12, 1), threadAt(13, 1)}}
	r.Threads[1].Frames[0].Guess, r.Threads[3].Name = true, "pool"
	expectText(t, Text{}, r, false, `Thread 0, id 10
  0  0x1
     The same stack in 2 more threads: 2 (id 12), 3 (id 13 "pool")

Thread 1, id 11
`)
	expectText(t, Text{AllFrames: true}, r, false, "Thread 2, id 12")
	expectText(t, Text{Registers: true}, r, false, "Thread 2, id 12")
}

func TestWhatTheDumpSaysOfItself(t *testing.T) {
	r := &crash.Report{
		Threads: []crash.Thread{threadAt(10, 1), threadAt(11, 2, 3)}, Annotations: map[string]string{"k": "a\nb"},
		Modules: []crash.Module{{Name: "a.exe", Base: 16, Size: 1, Version: "1.2", Damaged: true}},
	}
	r.Threads[1].Requested, r.Threads[1].Frames[1].TailCalled = true, "middle"
	r.Modules[0].Image.Status, r.Modules[0].Symbols.Status = crash.InDump, crash.Found
	expectText(t, Text{}, r, true, "\n\nThread 1, id 11 (asked for the dump)\n  0  0x2\n     (middle was called here")
	expectText(t, Text{}, r, true, `Annotation:  k = a\`)
	expectText(t, Text{Modules: true}, r, true, "  0x10  0x1   a.exe  1.2      in dump  found, damaged  -\n")
	r.ExceptionLost = true
	expectText(t, Text{}, r, true, "unknown; the dump is damaged")
}
