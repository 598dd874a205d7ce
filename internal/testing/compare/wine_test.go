package compare

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// A bottle is a fresh Wine prefix. Programs run in its C:\.
type bottle struct{ prefix, drive string }

func newBottle(t *testing.T) bottle {
	b := bottle{prefix: t.TempDir()}
	b.drive = filepath.Join(b.prefix, "drive_c")
	if err := b.command(t, "wine", "winecfg", "-v", "win10").Run(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { // this prefix's own server must be gone before its folder is
		stop := exec.Command("wineserver", "-k")
		stop.Env = b.environment()
		_ = stop.Run()
		wait := exec.Command("wineserver", "-w")
		wait.Env = stop.Env
		_ = wait.Run()
	})
	if _, err := os.Stat(filepath.Join(b.system(), "bcryptprimitives.dll")); err != nil {
		synth.Write(t, b.system(), "bcryptprimitives.dll", synth.Read(t, "testdata/bcryptprimitives.dll"))
	}
	return b
}

func (b bottle) system() string { return filepath.Join(b.drive, "windows", "system32") }

func (b bottle) environment() []string {
	return []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + b.prefix, "WINEPREFIX=" + b.prefix,
		"WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree=;mshtml=",
	}
}

func (b bottle) command(t *testing.T, name string, args ...string) *exec.Cmd {
	cmd := tool(t, name, args...)
	cmd.Env = b.environment()
	return cmd
}

// run returns a program's output. That goes through a file, since Wine's services would hold a pipe open.
func (b bottle) run(t *testing.T, args ...string) string {
	t.Helper()
	log := synth.Must(os.Create(filepath.Join(t.TempDir(), "output")))
	defer log.Close() //nolint:errcheck // read back by name
	cmd := b.command(t, "wine", args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = b.drive, log, log
	err := cmd.Run()
	text := string(synth.Must(os.ReadFile(log.Name())))
	if err != nil {
		t.Fatalf("%v: %v\n%s", args, err, text)
	}
	return text
}

func (b bottle) build(t *testing.T, pkg, name string) {
	cmd := tool(t, "go", "build", "-o", filepath.Join(b.drive, name), synth.Path(pkg))
	cmd.Env = append(os.Environ(), "GOOS=windows", "GOARCH=amd64", "CGO_ENABLED=0")
	mustRun(t, cmd)
}

// crash has the fixture die in one of its ways, and reports on the dump.
func (b bottle) crash(t *testing.T, way string, paths ...string) (*crash.Report, []string) {
	b.run(t, "msvc.exe", way)
	processor := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: paths, Handlers: true}))
	defer processor.Close() //nolint:errcheck // only read from
	report := synth.Must(processor.ProcessFile(t.Context(), filepath.Join(b.drive, "out.dmp")))
	var names []string
	for _, f := range report.Threads[report.Crash.Thread].Frames {
		if f.Guess {
			t.Errorf("the frame at %#x is a guess", f.RIP)
		}
		// Wine's inner functions differ between its releases.
		stable := []string{"KiUserExceptionDispatcher", "RtlUserThreadStart"}
		if f.Symbol != nil && (f.Module.Name == "msvc.exe" || slices.Contains(stable, f.Symbol.Function)) {
			names = append(names, f.Symbol.Function)
		}
	}
	return report, names
}

func TestUnderWine(t *testing.T) {
	b := newBottle(t)
	for _, name := range []string{
		"testdata/msvc.exe", "testdata/msvc.pdb", "examples/crash.exe", "examples/crash.pdb", "examples/crash.dmp",
	} {
		synth.Write(t, b.drive, filepath.Base(name), synth.Read(t, name))
	}
	expect := func(t *testing.T, got []string, want ...string) {
		t.Helper()
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
	}
	t.Run("the system crosses a registered frame", func(t *testing.T) {
		b.build(t, "examples/jit", "jit.exe")
		before, out, _ := strings.Cut(b.run(t, "jit.exe"), "record: ")
		t.Logf("Wine's own messages: %q", before)
		expect(t, strings.Split(strings.TrimSpace(out), "\n"),
			"01 05 02 00 05 32 01 30",
			"1 verified, 0 findings",
			"registered: the system unwinds to the caller",
			"added at 0x200: the system unwinds to the caller",
			"added at 0x80: the system unwinds to the caller",
			"taken out: the system finds no entry",
			"recompiled: the system unwinds to the caller",
			"removed: the system finds no entry")
	})
	t.Run("from a handler through the dispatcher", func(t *testing.T) {
		_, names := b.crash(t, "h", b.system())
		expect(t, names, "faulty_filter", "?filt$0@0@guarded@@", "KiUserExceptionDispatcher",
			"fault", "guarded", "pick", "main", "RtlUserThreadStart")
	})
	t.Run("a C++ exception", func(t *testing.T) {
		report, names := b.crash(t, "t", b.system())
		expect(t, names, "take", "catcher", "pick", "main", "RtlUserThreadStart")
		expect(t, []string{report.Signature()},
			"Unhandled C++ Exception shop::OutOfStock | msvc.exe!take | msvc.exe!catcher | msvc.exe!pick | msvc.exe!main")
	})
	t.Run("images from a full dump's memory", func(t *testing.T) {
		_, names := b.crash(t, "m")
		expect(t, names, "fault", "pick", "main", "RtlUserThreadStart")
	})
	t.Run("the command itself", func(t *testing.T) {
		b.build(t, "cmd/unwind64", "unwind64.exe")
		if out := b.run(t, "unwind64.exe", "walk", "crash.dmp"); !strings.Contains(out, "crash.exe!check_out+") {
			t.Error(out)
		}
	})
}
