package file

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func openFilled(t *testing.T, size int) (*Mapped, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, bytes.Repeat([]byte{7}, size), 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := f.Close(); err != nil {
			t.Error(err)
		}
	})
	return f, path
}

func TestOpenGivesEveryByte(t *testing.T) {
	for _, size := range []int{0, 1, readLimit + 1} {
		f, _ := openFilled(t, size)
		if got := bytes.Count(f.Data, []byte{7}); got != size || len(f.Data) != size {
			t.Errorf("got %d of %d bytes", got, size)
		}
	}
}

func TestOpenRefusesFolder(t *testing.T) {
	if _, err := Open(t.TempDir()); err == nil || !strings.Contains(err.Error(), "is a folder") {
		t.Errorf("error = %v", err)
	}
}

func TestGuardReportsShrunkFile(t *testing.T) {
	f, path := openFilled(t, 4*readLimit)
	if err := os.Truncate(path, 0); err != nil {
		t.Skipf("this system does not let a mapped file shrink: %v", err)
	}
	err := Guard(func() error {
		t.Errorf("read %d from a page that is gone", f.Data[2*readLimit])
		return nil
	})
	if !errors.Is(err, ErrChanged) {
		t.Errorf("error = %v, want ErrChanged", err)
	}
}
