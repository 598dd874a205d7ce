package audit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func header(name string, size int) string { return fmt.Sprintf("%-48s%-10d`\n", name, size) }

func member(name, data string) string { return header(name, len(data)) + data + "\n"[:len(data)%2] }

func TestLibraries(t *testing.T) {
	faulty, sound := string(synth.Read(t, "testdata/faults.obj")), string(synth.Read(t, "testdata/gcc.o"))
	const plain, thin = "!<arch>\n", "!<thin>\n"
	for _, c := range []struct {
		name, library string
		hasErrors     bool
		unchecked     string
	}{
		{"BSD", plain + member("#1/12", "__.SYMDEF\x00\x00\x00..") + member("#1/8", "a.obj\x00\x00\x00"+faulty), true, ""},
		{"BSD's name is too long", plain + member("#1/99", "a"), false, "does not fit"},
		{"thin", thin + member("/", "..") + member("//", "faults.obj/\n") + header("/0", len(faulty)), true, ""},
		{"thin, of a library", thin + member("//", "inner.a/\n") + header("/0:8", len(faulty)), true, ""},
		{"thin, of itself", thin + header("lib.a/", 1), false, "thin static library"},
		{"thin, of a lost file", thin + header("lost.o/", 1) + header("faults.obj/", 1), true, "lost.o"},
		{"bitcode", plain + member("a.o/", sound) + member("b.o/", "BC\xc0\xde"), false, "b.o holds no machine code"},
		{"/GL", plain + member("b.obj/", "\x00\x00\xff\xff\x01\x00\x64\x86"), false, "b.obj holds no machine code"},
		{"x86", plain + member("a.o/", sound) + member("b.o/", "\x4c\x01"), false, "b.o is a 32-bit x86"},
	} {
		t.Run(c.name, func(t *testing.T) {
			folder := t.TempDir()
			synth.Write(t, folder, "faults.obj", []byte(faulty))
			synth.Write(t, folder, "inner.a", []byte(plain+member("a.o/", faulty)))
			checks := newAudit(t, nil)
			if err := checks.Check([]string{synth.Write(t, folder, "lib.a", []byte(c.library))}); err != nil {
				t.Fatal(err)
			}
			said := strings.Join(checks.unchecked, "\n")
			if checks.HasErrors() != c.hasErrors || checks.Incomplete != (c.unchecked != "") {
				t.Errorf("errors: %v; unchecked: %q", checks.HasErrors(), said)
			}
			if !strings.Contains(said, c.unchecked) {
				t.Errorf("said %q, want %q", said, c.unchecked)
			}
		})
	}
}
