package cli

import (
	"bufio"
	"bytes"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }

func TestFailedOutput(t *testing.T) {
	for _, args := range [][]string{
		{"dump", synth.Path("testdata/gcc.dll")},
		{"walk", "--json", synth.Path("examples/crash.dmp")},
		{"triage", "--jsonl", synth.Path("examples")},
	} {
		for cause, want := range map[error]int{syscall.EPIPE: 0, syscall.ENOSPC: 1} {
			var stderr bytes.Buffer
			c := &console{out: bufio.NewWriter(failingWriter{cause}), stderr: &stderr}
			if got := c.run(t.Context(), args); got != want || strings.Count(stderr.String(), "\n") != want {
				t.Errorf("%s with %v: status %d, and %q", args[0], cause, got, &stderr)
			}
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range new(console).newRoot().Commands() {
		if !strings.Contains(cmd.Example, "unwind64 "+cmd.Name()) {
			t.Errorf("%s has none", cmd.Name())
		}
	}
}

func TestEncodeReadsWhatPowerShellSaves(t *testing.T) {
	text := utf16.Encode([]rune("\ufeff{\"functions\":\r\n[{\"version\": 1}]}\r\n"))
	got := capture(t, func(c *console) {
		c.stdin = bytes.NewReader(synth.Bytes(text))
		synth.Must(0, c.encode())
	})
	if string(got) != "01000000\n" {
		t.Errorf("got %q", got)
	}
}

func TestOneBadRecordHidesNoOther(t *testing.T) {
	var image synth.Image
	image.Add("c3", "07 00 00 00")
	image.Add("c3", "01 00 00 00")
	path := synth.Write(t, t.TempDir(), "a.dll", image.File())
	status := 0
	got := string(capture(t, func(c *console) { status = c.run(t.Context(), []string{"dump", "--json", path}) }))
	if status != 1 || !strings.Contains(got, `"error":"the unwind record at 0x10000: unknown version 7`) ||
		!strings.Contains(got, `"version":1`) {
		t.Errorf("status %d: %s", status, got)
	}
}
