package golang

import (
	"strings"
	"testing"
)

func TestBoundOnNamesIsNamed(t *testing.T) {
	longest := strings.Repeat("x", 16<<10) + "\x00"
	if name, err := textAt(longest, 0); err != nil || len(name) != 16<<10 {
		t.Errorf("at the limit: %d bytes, %v", len(name), err)
	}
	if _, err := textAt("x"+longest, 0); err == nil || !strings.Contains(err.Error(), "limit of 16 KiB") {
		t.Errorf("past the limit: %v", err)
	}
}
