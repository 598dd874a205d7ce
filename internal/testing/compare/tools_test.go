package compare

import (
	"bufio"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func tool(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil && os.Getenv("UNWIND64_REQUIRE_TOOLS") == "" {
		t.Skipf("skipped, since %s is not installed", name)
	}
	return exec.CommandContext(t.Context(), name, args...)
}

func mustRun(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

// lines yields the trimmed lines of a command whose output is too large to keep.
func lines(t *testing.T, cmd *exec.Cmd) iter.Seq[string] {
	return func(yield func(string) bool) {
		scanner := bufio.NewScanner(synth.Must(cmd.StdoutPipe()))
		scanner.Buffer(nil, 1<<20)
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		for wanted := true; scanner.Scan(); {
			wanted = wanted && yield(strings.TrimSpace(scanner.Text()))
		}
		if err := cmd.Wait(); err != nil {
			t.Fatalf("%s: %v", cmd, err)
		}
	}
}

// eachImage runs a test on the fixtures, and on the images of the corpus that match a pattern.
func eachImage(t *testing.T, patterns []string, test func(*testing.T, *inspect.File)) {
	paths := []string{synth.Path("examples/crash.exe"), synth.Path("testdata/msvc.exe"), synth.Path("testdata/gcc.dll")}
	for _, pattern := range patterns {
		if corpus := os.Getenv("CORPUS"); corpus != "" {
			paths = append(paths, synth.Must(filepath.Glob(filepath.Join(corpus, "images", pattern)))...)
		}
	}
	for _, path := range paths {
		if filepath.Ext(path) != ".pdb" {
			t.Run(filepath.Base(path), func(t *testing.T) { test(t, open(t, path)) })
		}
	}
}

func open(t *testing.T, path string) *inspect.File {
	file := synth.Must(inspect.Open(t.Context(), synth.Must(store.New(store.Config{})), path))
	t.Cleanup(func() { _ = file.Close() })
	return file
}

// differences fails a test for its first few differences, and counts them all.
type differences struct {
	*testing.T
	count int
}

func (d *differences) addf(format string, args ...any) {
	d.count++
	if d.count <= 10 {
		d.Helper()
		d.Errorf(format, args...)
	}
}
