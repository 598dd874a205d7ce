package store

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

const content = "the right file"

func keyFor(name string) Key {
	return Key{Folder: name, ID: "0ABC1f", File: name, Check: func(path string) error {
		if data, _ := os.ReadFile(path); string(data) != content {
			return errors.New("is another file")
		}
		return nil
	}}
}

func TestLocalLayouts(t *testing.T) {
	elsewhere := synth.Write(t, t.TempDir(), "real.dll", []byte(content))
	for name, data := range map[string][]byte{
		"app.dll":                   []byte(content),
		"APP.DLL/0abc1F/app.dll":    []byte(content),
		"ap/app.dll/0ABC1f/app.dll": []byte(content),
		"app.dll/0ABC1f/app.dl_":    synth.Cabinet([]byte(content), 1),
		"app.dll/0ABC1f/file.ptr":   []byte("PATH:" + elsewhere + "\r\n"),
	} {
		root := t.TempDir()
		synth.Write(t, root, name, data)
		store := synth.Must(New(Config{Paths: []string{"srv*" + root}, Cache: t.TempDir()}))
		if result := store.Find(t.Context(), "", keyFor("App.dll")); keyFor("").Check(result.Path) != nil {
			t.Errorf("%s: %+v", name, result)
		}
	}
}

func TestPointerInCodePage(t *testing.T) {
	root := t.TempDir()
	synth.Write(t, root, "Müller/app.dll", []byte(content))
	synth.Write(t, root, "store/app.dll/0ABC1f/file.ptr", []byte("PATH:"+root+"/M\xfcller/app.dll"))
	store := synth.Must(New(Config{Paths: []string{"srv*" + filepath.Join(root, "store")}}))
	if result := store.Find(t.Context(), "", keyFor("app.dll")); result.Path == "" {
		t.Errorf("%+v", result)
	}
}

func TestSymbolPathSyntax(t *testing.T) {
	store := synth.Must(New(Config{Paths: []string{"build; SRV*one*http://a/x;cache*two;symsrv*symsrv.dll*http://b;;"}}))
	got := fmt.Sprint(store.local, " ", store.servers[0].cache, " ", store.servers[1].cache, " ", store.servers[1].base)
	if got != "[build one two] one two http://b" {
		t.Error(got)
	}
	_, err := New(Config{Paths: []string{"ftp://user:secret@host"}})
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Error(err)
	}
}

type testServer struct {
	*Store
	cache    string
	requests atomic.Int32
}

// A handler is told which request it has, from 1.
type handler = func(n int32, w http.ResponseWriter, r *http.Request)

func serve(t *testing.T, timeout time.Duration, handle handler) *testServer {
	s := &testServer{cache: t.TempDir()}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handle(s.requests.Add(1), w, r)
	}))
	t.Cleanup(server.Close)
	url := strings.Replace(server.URL, "//", "//user:secret@", 1) + "/base?token=secret"
	s.Store = synth.Must(New(Config{Paths: []string{url}, Cache: s.cache, Timeout: timeout}))
	return s
}

func (s *testServer) cached() (files []string) {
	_ = filepath.WalkDir(s.cache, func(path string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() && !strings.HasSuffix(path, originSuffix) {
			files = append(files, filepath.ToSlash(synth.Must(filepath.Rel(s.cache, path))))
		}
		return nil
	})
	return files
}

func TestDownloads(t *testing.T) {
	at := func(path string, data []byte) func(int32, http.ResponseWriter, *http.Request) {
		return func(_ int32, w http.ResponseWriter, r *http.Request) {
			_, password, _ := r.BasicAuth()
			if r.URL.Path != path || password != "secret" || r.URL.RawQuery != "token=secret" {
				http.NotFound(w, r)
				return
			}
			_, _ = w.Write(data)
		}
	}
	for name, handle := range map[string]func(int32, http.ResponseWriter, *http.Request){
		"plain":      at("/base/A#%2e.dll/0ABC1f/A#%2e.dll", []byte(content)),
		"lower case": at("/base/a#%2e.dll/0ABC1f/a#%2e.dll", []byte(content)),
		"cabinet":    at("/base/A#%2e.dll/0ABC1f/A#%2e.dl_", synth.Cabinet([]byte(content), 1)),
		"busy, then redirected": func(n int32, w http.ResponseWriter, r *http.Request) {
			switch {
			case n <= 2:
				w.WriteHeader([]int{429, 503}[n-1])
			case r.Referer() != "":
				w.WriteHeader(http.StatusBadRequest)
			case r.URL.Path != "/blob":
				http.Redirect(w, r, "/blob", http.StatusFound)
			default:
				fmt.Fprint(w, content)
			}
		},
	} {
		s := serve(t, 0, handle)
		result := s.Find(t.Context(), "", keyFor("A#%2e.dll"))
		requests := s.requests.Load()
		again := s.Find(t.Context(), "", keyFor("A#%2e.dll"))
		leaks := strings.Contains(fmt.Sprint(result), "secret")
		if fmt.Sprint(s.cached()) != "[A#%2e.dll/0ABC1f/A#%2e.dll]" || again.Path != result.Path ||
			s.requests.Load() != requests || leaks || again.URL != result.URL {
			t.Errorf("%s: %+v, then %+v, with %v in the cache", name, result, again, s.cached())
		}
	}
}

func TestBadAnswersLeaveNothing(t *testing.T) {
	for want, handle := range map[string]func(int32, http.ResponseWriter, *http.Request){
		"is another file": func(_ int32, w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"over the limit":  func(_ int32, w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<16)) },
		"was cut short":   func(_ int32, w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "99") },
		"HTTP 500": func(_ int32, w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusInternalServerError)
		},
		"10 redirects": func(_ int32, w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/?secret", http.StatusFound)
		},
	} {
		s := serve(t, 0, handle)
		s.client.maxSize = 1000
		got := fmt.Sprint(s.Find(t.Context(), "", keyFor("a.dll")))
		if !strings.Contains(got, want) || strings.Contains(got, "secret") || s.cached() != nil || s.requests.Load() > 10 {
			t.Errorf("%s: %s, with %v in the cache", want, got, s.cached())
		}
	}
}

func TestSilentServerIsAskedOnce(t *testing.T) {
	s := serve(t, 200*time.Millisecond, func(_ int32, _ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	s.Find(t.Context(), "", keyFor("a.dll"))
	got := fmt.Sprint(s.Find(t.Context(), "", keyFor("b.dll")))
	if !strings.Contains(got, "the server is down") || s.requests.Load() > 1 {
		t.Errorf("%d requests: %s", s.requests.Load(), got)
	}
}

func TestConcurrentDownloads(t *testing.T) {
	s := serve(t, 0, func(_ int32, w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, content) })
	var finders sync.WaitGroup
	for range 16 {
		finders.Go(func() {
			if result := s.Find(t.Context(), "", keyFor("a.dll")); result.Path == "" {
				t.Errorf("%+v", result)
			}
		})
	}
	finders.Wait()
	if len(s.cached()) != 1 {
		t.Error(s.cached())
	}
}

func TestNamesCannotLeaveTheStore(t *testing.T) {
	s := serve(t, 0, func(_ int32, w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, content) })
	for _, name := range []string{"", "..", "../a", `..\a`, "c:a", "a?b", "a\nb", strings.Repeat("a", 300)} {
		if result := s.Find(t.Context(), "", keyFor(name)); result.Path != "" || s.requests.Load() > 0 {
			t.Errorf("%q: %+v", name, result)
		}
	}
}
