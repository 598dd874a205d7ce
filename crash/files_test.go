package crash_test

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestEachDumpGetsItsOwnBuild(t *testing.T) {
	var folders, paths []string
	var builds []*synth.Image
	for _, filler := range []string{"31c0", "01d2", "29db"} {
		image := program()
		image.AddCode(strings.Repeat(filler, 32))
		folder := t.TempDir()
		builds, folders = append(builds, image), append(folders, folder)
		paths = append(paths, synth.Write(t, folder, "app.dll", image.File()))
	}
	paths[2] = "" // the third build is not searched for
	p := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: folders[:2]}))
	defer p.Close() //nolint:errcheck // only read from
	for _, build := range []int{1, 2, 0, 1} {
		d := dumpAt(synth.Base)
		d.AddMemory(synth.Base+synth.CodeAt, builds[build].Code)
		got := synth.Must(p.Process(t.Context(), d.File())).Modules[0].Image
		if got.Path != paths[build] || (build > 0 && !strings.Contains(got.Misses[0].Cause, "code differs")) {
			t.Errorf("build %d: %+v", build, got)
		}
	}
}
