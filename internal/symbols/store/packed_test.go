package store

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestArchives(t *testing.T) {
	for kind, archive := range map[string][]byte{
		"cabinet":    synth.Cabinet([]byte(content), 1),
		"ZIP of one": synth.ZIP("any", content),
		"ZIP of all": synth.ZIP("readme", "", "x86/app.dll", "another", "x64/APP.dll", content),
	} {
		root := t.TempDir()
		path := synth.Write(t, root, "share/app.dl_", archive)
		synth.Write(t, root, "store/app.dll/0ABC1f/app.dl_", archive)
		synth.Write(t, root, "to-packed/app.dll/0ABC1f/file.ptr", []byte("PATH:"+path))
		synth.Write(t, root, "to-plain/app.dll/0ABC1f/file.ptr", []byte("PATH:"+strings.TrimSuffix(path, "_")+"l"))
		key := keyFor("app.dll")
		key.CheckRenamed = key.Check
		for _, place := range []string{"share", "share/app.dl_", "store", "to-packed", "to-plain"} {
			store := synth.Must(New(Config{Paths: []string{filepath.Join(root, place)}, Cache: t.TempDir()}))
			if result := store.Find(t.Context(), "", key); key.Check(result.Path) != nil {
				t.Errorf("%s in %s: %+v", kind, place, result)
			}
		}
		server := serve(t, time.Minute, func(_ int32, w http.ResponseWriter, r *http.Request) {
			if !strings.HasSuffix(r.URL.Path, "_") {
				w.WriteHeader(http.StatusNotFound)
			}
			_, _ = w.Write(archive)
		})
		if result := server.Find(t.Context(), "", key); key.Check(result.Path) != nil {
			t.Errorf("%s on a server: %+v", kind, result)
		}
	}
}
