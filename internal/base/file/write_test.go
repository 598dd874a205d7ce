package file

import (
	"bufio"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func writing(text string, result error) func(*bufio.Writer) error {
	return func(w *bufio.Writer) error {
		w.WriteString(text)
		return result
	}
}

func TestFailedWriteKeepsOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "out")
	if err := WriteWhole(path, writing("old", nil)); err != nil {
		t.Fatal(err)
	}
	failure := errors.New("failure")
	if err := WriteWhole(path, writing("new", failure)); !errors.Is(err, failure) {
		t.Errorf("error = %v, want %v", err, failure)
	}
	got, _ := os.ReadFile(path)
	files, _ := os.ReadDir(dir)
	if string(got) != "old" || len(files) != 1 {
		t.Errorf("the file holds %q and the folder %v", got, files)
	}
}

func TestFullDisk(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip("no /dev/full")
	}
	if err := WriteWhole("/dev/full", writing("text", nil)); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("error = %v, want ENOSPC", err)
	}
}
