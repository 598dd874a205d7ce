package file

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestOpenUnpacked(t *testing.T) {
	folder, temp := t.TempDir(), t.TempDir()
	t.Setenv("TMPDIR", temp)
	t.Setenv("TMP", temp)
	large := bytes.Repeat(content, 4) // so that it is mapped
	for name, data := range map[string][]byte{
		"plain": large, "a": synth.Cabinet(large, methodMSZIP), "b.dll": synth.ZIP("x/", "", "x/b.dll", string(large)),
	} {
		path := synth.Write(t, folder, "plain", data)
		opened := synth.Must(OpenUnpacked(path))
		if !bytes.Equal(opened.Data, large) || UnpackedName(path) != name || !Is(UnpackedStart(path), "later") {
			t.Errorf("%s: %d bytes named %s", name, len(opened.Data), UnpackedName(path))
		}
		if err := opened.Close(); err != nil || len(synth.Must(os.ReadDir(temp))) > 0 {
			t.Errorf("%s: a temporary file is left, or %v", name, err)
		}
	}
}

func TestOpenUnpackedRefusals(t *testing.T) {
	damaged := synth.ZIP("a", "1")
	damaged[31] = 0xff // the first block, after the header and the name, now has a type that does not exist
	for want, data := range map[string][]byte{
		"data is damaged":       damaged,
		"an archive of 2 files": synth.ZIP("a", "1", "b", "2"),
		"holds no file":         synth.ZIP("a/", ""),
		"cut short":             synth.ZIP("a", "1")[:40],
	} {
		path := synth.Write(t, t.TempDir(), "a.zip", data)
		if _, err := OpenUnpacked(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
	if synth.Must(Members(synth.ZIP("a", "12")))[0].Extract(new(bytes.Buffer), 1) == nil {
		t.Error("a file over the limit passed")
	}
}
