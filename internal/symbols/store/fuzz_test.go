package store

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// FuzzPointer follows only those pointers that stay in its own folder, for which "@" stands.
func FuzzPointer(f *testing.F) {
	root := f.TempDir()
	synth.Write(f, root, "é/app.dll", []byte(content))
	synth.Write(f, root, "packed/app.dl_", synth.Cabinet([]byte(content), 1))
	pointer := synth.Write(f, root, "store/app.dll/0ABC1f/file.ptr", nil)
	store := synth.Must(New(Config{Paths: []string{"srv*" + filepath.Join(root, "store")}, Cache: f.TempDir()}))
	for _, seed := range []string{"PATH:@/é/app.dll\r\n", "PATH:@/\xe9/app.dll", "PATH:@/packed/app.dll", "MSG:gone"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		data = bytes.Replace(data, []byte("@"), []byte(root), 1)
		target, ok := pointerTarget(data)
		if ok && !strings.HasPrefix(filepath.Clean(target), root+string(os.PathSeparator)) {
			return
		}
		if err := os.WriteFile(pointer, data, 0o666); err != nil {
			t.Fatal(err)
		}
		key := keyFor("app.dll")
		result := store.Find(t.Context(), "", key)
		isExplained := result.Path == "" && len(result.Misses) > 0
		if !isExplained && key.Check(result.Path) != nil {
			t.Errorf("%q gives %+v", data, result)
		}
	})
}

// FuzzSymbolPath goes as far as the address of a file on each server, and asks none.
func FuzzSymbolPath(f *testing.F) {
	f.Add("build; SRV*one*http://u:p@a/x?t=1;cache*two;symsrv*symsrv.dll*https://b;;")
	f.Fuzz(func(t *testing.T, list string) {
		store, err := New(Config{Paths: []string{list}})
		if err != nil {
			return
		}
		for _, to := range store.servers {
			if address := to.address("a.pdb", "1", "a.pdb"); origin(address) != origin(to.base) {
				t.Errorf("%q leads to %s", list, redact(address))
			}
		}
	})
}
