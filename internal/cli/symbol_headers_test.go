package cli

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/store"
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

func TestHeaderFilesAsSaved(t *testing.T) {
	for content, want := range map[string]string{
		"# ours\rhttp://a X-Key: b\r": "map[http://a:map[X-Key:[b]]] <nil>",
		"http://a\tX-Key:\tb":         "map[http://a:map[X-Key:[b]]] <nil>",
		"# ours\n":                    "holds no header",
	} {
		got := fmt.Sprint(serverHeaders([]string{"@" + synth.Write(t, t.TempDir(), "headers", []byte(content))}))
		if !strings.HasSuffix(got, want) {
			t.Errorf("%q: %s", content, got)
		}
	}
}

// FuzzServerHeader goes as far as a store, which it asks for nothing.
func FuzzServerHeader(f *testing.F) {
	const secret = "s3cr3t-t0ken"
	f.Add("Authorization: Bearer ", "")
	f.Add("A: b\r\n# c\r\nhttp://a/x D: ", "\r\n")
	cache := f.TempDir()
	f.Fuzz(func(t *testing.T, before, after string) {
		headers := map[string]http.Header{}
		err := addHeaders(headers, "headers", []byte("http://a/x "+before+secret+after))
		if err == nil {
			_, err = store.New(store.Config{Paths: []string{"http://a/x"}, Cache: cache, Headers: headers})
		}
		mayBeHost := strings.Contains(before[strings.LastIndexAny(before, " \t")+1:], "://") // which an error names
		if err != nil && strings.Contains(err.Error(), secret) && !mayBeHost {
			t.Errorf("the error repeats the header: %v", err)
		}
	})
}
