package report

import (
	"bufio"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
)

// stackIn has a frame in each of some modules. All but the first are guesses.
func stackIn(modules []crash.Module, indexes ...int) crash.Thread {
	thread := crash.Thread{Stop: unwind.StopEnd}
	for depth, i := range indexes {
		f := crash.Frame{Module: &modules[i]}
		if depth > 0 {
			f.Origin = unwind.Origin{Method: unwind.ByScan, Guess: true}
		}
		thread.Frames = append(thread.Frames, f)
	}
	return thread
}

func TestMissingFilesAreRanked(t *testing.T) {
	t.Chdir(filepath.Dir(synth.Write(t, t.TempDir(), "build", nil)))
	missing := crash.Search{Status: crash.Missing, Misses: []crash.Miss{
		{Place: "absent"}, {Place: "build", Cause: store.ErrBound.Error()},
	}}
	r := &crash.Report{Crash: &crash.Crash{Thread: 1}}
	for _, name := range []string{"idle", "few", "many", "crashed", "app"} {
		r.Modules = append(r.Modules, crash.Module{Name: name + ".dll", Image: missing})
	}
	r.Modules[4] = crash.Module{Name: "app.exe", DebugFile: "app.pdb", Symbols: missing}
	r.Threads = []crash.Thread{stackIn(r.Modules, 1, 2, 4, 4, 4), stackIn(r.Modules, 3, 4)}
	var lines []string
	Gaps(r, false, func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) })
	if len(lines) != 4 || lines[0] != "no matching image for crashed.dll, many.dll, few.dll; looked in build" ||
		!strings.HasPrefix(lines[1], "crashed.dll would settle") ||
		!strings.HasSuffix(lines[2], " app.pdb") || !strings.Contains(lines[3], "8 levels and 100000 entries") {
		t.Error(strings.Join(lines, "\n"))
	}
}

func TestUnsupportedRunsAreFolded(t *testing.T) {
	thread := stackIn([]crash.Module{{Name: "a.dll"}, {Name: "b.dll"}}, 0, 1, 0, 1, 0, 1)
	for _, i := range []int{1, 2, 3, 5} {
		thread.Frames[i].Unsupported = true
	}
	const end = "  4  a.dll+0x0  [guess: scan]\n  5  b.dll+0x0  [guess: scan, unsupported]\n"
	for all, want := range map[bool]string{
		false: "[context]\n     (frames 1 to 3 are unsupported guesses in b.dll, a.dll; --all-frames shows them)\n" + end,
		true:  "  2  a.dll+0x0  [guess: scan, unsupported]\n  3  b.dll+0x0  [guess: scan, unsupported]\n" + end,
	} {
		var out strings.Builder
		text := Text{Out: bufio.NewWriter(&out), AllFrames: all}
		r := &crash.Report{Threads: []crash.Thread{thread}}
		text.Write(r, true)
		if err := text.Out.Flush(); err != nil || !strings.HasSuffix(out.String(), want) {
			t.Errorf("%s%v", out.String(), err)
		}
	}
}

func TestJSONKeepsUnsupportedFrames(t *testing.T) {
	thread := stackIn([]crash.Module{{Name: "a.dll"}}, 0, 0, 0, 0)
	thread.Frames[1].Origin = unwind.Origin{Method: unwind.ByFrameSize}
	thread.Frames[2].Unsupported = true
	thread.Frames[3].Method = unwind.ByException
	document, err := (&crash.Report{Threads: []crash.Thread{thread}}).MarshalJSON()
	for part, want := range map[string]int{`"unsupported":true`: 1, `"trust":"cfi"`: 1, `"trust":"scan"`: 2} {
		if err != nil || strings.Count(string(document), part) != want {
			t.Errorf("want %d of %s: %s %v", want, part, document, err)
		}
	}
}
