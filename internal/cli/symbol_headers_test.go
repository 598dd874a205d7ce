package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestServerHeaders(t *testing.T) {
	path := synth.Write(t, t.TempDir(), "headers", []byte("# ours\r\nhttp://a/x authorization: Bearer b:c\r\n\r\n"))
	got := fmt.Sprint(serverHeaders([]string{"@" + path, "http://b X-Key:d"}))
	if got != "map[http://a/x:map[Authorization:[Bearer b:c]] http://b:map[X-Key:[d]]] <nil>" {
		t.Error(got)
	}
	for _, bad := range []string{"Authorization: secret", "http://a secret", "http://a secret:"} {
		for _, value := range []string{bad, "@" + synth.Write(t, t.TempDir(), "headers", []byte(bad))} {
			if _, err := serverHeaders([]string{value}); err == nil || strings.Contains(err.Error(), "secret") {
				t.Errorf("%s: %v", value, err)
			}
		}
	}
}
