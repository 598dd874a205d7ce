package compare

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/audit/fix"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/verify"
)

const mingw = "x86_64-w64-mingw32-"

// A workshop is a folder in which tools run. It starts with the sources in testdata/fix.
type workshop struct {
	*testing.T
	folder string
}

func newWorkshop(t *testing.T, folder string) workshop {
	if err := os.CopyFS(folder, os.DirFS("testdata/fix")); err != nil {
		t.Fatal(err)
	}
	return workshop{t, folder}
}

func (w workshop) run(line string) {
	w.Helper()
	words := strings.Fields(line)
	cmd := tool(w.T, words[0], words[1:]...)
	cmd.Dir = w.folder
	mustRun(w.T, cmd)
}

// fix repairs each file to one whose name starts with "fixed-".
func (w workshop) fix(names ...string) {
	w.Helper()
	for _, name := range names {
		from, to := filepath.Join(w.folder, name), filepath.Join(w.folder, "fixed-"+name)
		options := fix.Options{Warnf: w.Errorf}
		result, err := fix.File(from, to, options)
		if err != nil || result.HasErrors {
			w.Fatalf("%s: errors are left: %v", name, err)
		}
		if again := synth.Must(fix.Bytes(to, result.Data, options)); !bytes.Equal(again.Data, result.Data) {
			w.Errorf("%s: fixing it twice changes it again", name)
		}
	}
}

// expectTrue checks a linked image, in which just some functions have an entry at their start.
func (w workshop) expectTrue(image string, want ...string) {
	w.Helper()
	file := open(w.T, filepath.Join(w.folder, image))
	for _, f := range synth.Must(verify.Check(file.File, verify.Options{})).Findings {
		if f.Severity == verify.Error {
			w.Errorf("%s: %+v", image, f)
		}
	}
	var got []string
	for _, s := range synth.Must(file.Symbols()) {
		for _, entry := range file.Functions() {
			if s.Global && entry.Begin == s.RVA && !strings.HasPrefix(s.Name, "_") {
				got = append(got, s.Name)
			}
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		w.Errorf("%s has entries for %v, want %v", image, got, want)
	}
}

func (w workshop) linkEveryWay(name, inputs string) {
	w.Helper()
	all := []string{"last", "shared", "start", "unused", "wrong"}
	for way, link := range map[string]string{
		"ld":    mingw + "ld -e start -o ",
		"ld-gc": mingw + "ld --gc-sections -e start -o ",
		"lld":   "lld-link-22 /entry:start /subsystem:console /debug:symtab /opt:noref /out:",
	} {
		w.run(link + name + way + ".exe " + inputs)
		w.expectTrue(name+way+".exe", all...)
	}
	w.run("lld-link-22 /entry:start /subsystem:console /debug:symtab /opt:ref,icf /out:" + name + "ref.exe " + inputs)
	w.expectTrue(name+"ref.exe", "last", "shared", "start", "wrong")
}

func TestFixedObjectsLink(t *testing.T) {
	for name, assemble := range map[string]string{
		"gas":  mingw + "as --gdwarf-4",
		"big":  mingw + "as -mbig-obj",
		"llvm": "llvm-mc-22 -triple x86_64-windows-msvc -filetype obj",
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorkshop(t, t.TempDir())
			w.run(assemble + " start.s -o start.o")
			w.run(assemble + " comdat.s -o comdat.o")
			w.run(assemble + " comdat.s -o twin.o")
			w.fix("start.o", "comdat.o", "twin.o")
			w.linkEveryWay("", "fixed-start.o fixed-comdat.o fixed-twin.o")
		})
	}
}

func TestFixedLibrariesLink(t *testing.T) {
	w := newWorkshop(t, t.TempDir())
	w.run(mingw + "as start.s -o a-start-with-a-long-name.o")
	w.run(mingw + "as comdat.s -o comdat.o")
	for name, archive := range map[string]string{
		"gnu.a":  mingw + "ar rcs ",
		"bsd.a":  "llvm-ar-22 --format=bsd rcs ",
		"ms.lib": "llvm-lib-22 /out:",
	} {
		w.run(archive + name + " a-start-with-a-long-name.o comdat.o")
		w.fix(name)
		if name != "bsd.a" { // GNU ld for Windows reads no index of BSD's
			w.linkEveryWay(name, "fixed-"+name)
			continue
		}
		w.run("lld-link-22 /entry:start /subsystem:console /debug:symtab /opt:ref /out:bsd.exe fixed-" + name)
		w.expectTrue("bsd.exe", "last", "shared", "start", "wrong")
	}
}

func TestUnderWineFixLetsExceptionsThrough(t *testing.T) {
	b := newBottle(t)
	w := newWorkshop(t, b.drive)
	w.run("nasm -f win64 -g bare.asm -o bare.obj")
	w.fix("bare.obj")
	w.run(mingw + "gcc -c main.c catcher.s")
	w.run(mingw + "gcc main.o catcher.o bare.obj -o before.exe")
	w.run(mingw + "gcc main.o catcher.o fixed-bare.obj -o after.exe")
	for _, function := range []string{"plain", "late", "realigned"} {
		log := synth.Must(os.Create(filepath.Join(t.TempDir(), "output")))
		before := b.command(t, "wine", "before.exe", function)
		before.Dir, before.Stdout, before.Stderr = b.drive, log, log
		before.Env = append(before.Env, "WINEDLLOVERRIDES=winedbg.exe=")
		died := before.Run() != nil
		_ = log.Close() // read back by name
		if out := synth.Must(os.ReadFile(log.Name())); !died || !bytes.Contains(out, []byte("exception 0xe0000001")) {
			t.Errorf("%s: the exception does not end the process that has no unwind data: %s", function, out)
		}
		if got, want := b.run(t, "after.exe", function), "caught with 11 22 33 44"; got != want {
			t.Errorf("%s: got %q, want %q", function, got, want)
		}
	}
}
