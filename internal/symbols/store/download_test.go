package store

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func listen(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL
}

func giveContent(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, content) }

// findAnew searches as a new run does.
func findAnew(t *testing.T, config Config) Result {
	return synth.Must(New(config)).Find(t.Context(), "", keyFor("a.dll"))
}

func TestBucketWithOtherIDAndPlus(t *testing.T) {
	url := listen(t, func(w http.ResponseWriter, r *http.Request) {
		if r.RequestURI != "/a%2Fb/c%2B%2B.dll/0ABC1F/c%2B%2B.dll" {
			w.WriteHeader(http.StatusForbidden)
		}
		giveContent(w, r)
	})
	key := keyFor("c++.dll")
	key.OtherID = "0ABC1F"
	store := synth.Must(New(Config{Paths: []string{url + "/a%2Fb/"}, Cache: t.TempDir()}))
	if result := store.Find(t.Context(), "", key); result.Path == "" {
		t.Errorf("%+v", result)
	}
}

func TestOnlyAMissIsRemembered(t *testing.T) {
	for status, want := range map[int]struct{ remembered, outage bool }{
		404: {remembered: true}, 403: {}, 400: {}, 401: {outage: true}, 408: {outage: true},
	} {
		var mended atomic.Bool
		url := listen(t, func(w http.ResponseWriter, r *http.Request) {
			if !mended.Load() {
				w.WriteHeader(status)
			}
			giveContent(w, r)
		})
		config := Config{Paths: []string{url}, Cache: t.TempDir(), MissLifetime: time.Hour}
		first := findAnew(t, config)
		mended.Store(true)
		second := findAnew(t, config)
		if (first.Outages() != nil) != want.outage || (second.Path == "") != want.remembered {
			t.Errorf("%d: %+v, then %+v", status, first, second)
		}
		earlier := time.Now().Add(-2 * time.Hour)
		_ = os.Chtimes(synth.Must(New(config)).servers[0].missNote(keyFor("a.dll")), earlier, earlier)
		if third := findAnew(t, config); third.Path == "" {
			t.Errorf("%d: after its time: %+v", status, third)
		}
	}
}

func TestOutageCountsOnlyIfItCostsTheFile(t *testing.T) {
	good := listen(t, giveContent)
	cut := listen(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "99") })
	mute := listen(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	slow := listen(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	impatient := Config{Paths: []string{slow}, Cache: t.TempDir(), Timeout: time.Second / 10}
	noFolder := synth.Write(t, t.TempDir(), "file", nil)
	for want, config := range map[string]Config{
		"the server " + cut + ": its answer was cut short":  {Paths: []string{cut}, Cache: t.TempDir()},
		"the server " + mute + ": it closed the connection": {Paths: []string{mute}, Cache: t.TempDir()},
		"the server " + slow + ": timed out":                impatient,
		"the cache " + noFolder + ": cannot be written":     {Paths: []string{good}, Cache: noFolder},
	} {
		result := findAnew(t, config)
		if outages := result.Outages(); len(outages) != 1 || !strings.Contains(outages[0].Warning(), want) {
			t.Errorf("%s: %+v", want, result)
		}
	}
	result := findAnew(t, Config{Paths: []string{cut, good}, Cache: t.TempDir()})
	if result.Path == "" || result.Outages() != nil {
		t.Errorf("%+v", result)
	}
}

func TestHeaderGoesToItsServerAlone(t *testing.T) {
	var own string
	other := listen(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(fmt.Sprint(r.Header), "secret") {
			t.Errorf("%s got %v", r.URL, r.Header)
		}
		if r.URL.Path != "/third" {
			http.NotFound(w, r)
			return
		}
		http.Redirect(w, r, own+"/back", http.StatusFound)
	})
	own = listen(t, func(w http.ResponseWriter, r *http.Request) {
		if hasToken := r.Header.Get("X-Token") == "secret"; hasToken == (r.URL.Path == "/back") {
			t.Errorf("%s got %v", r.URL, r.Header)
		}
		switch r.URL.Path {
		case "/back":
			giveContent(w, r)
		case "/second":
			http.Redirect(w, r, other+"/third", http.StatusFound)
		default:
			http.Redirect(w, r, "/second", http.StatusFound)
		}
	})
	headers := map[string]http.Header{own + "/": {"x-token": {"secret"}, "Authorization": {"Bearer secret"}}}
	result := findAnew(t, Config{Paths: []string{other, own}, Cache: t.TempDir(), Headers: headers})
	if note := string(synth.Must(os.ReadFile(result.Path + originSuffix))); note != own+"/a.dll/0ABC1f/a.dll\n" {
		t.Error(note)
	}
}

func TestErrorsHideTheHeader(t *testing.T) {
	url := listen(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "/%zz/"+r.Header.Get("Authorization"))
		w.WriteHeader(http.StatusFound)
	})
	config := Config{Paths: []string{url}, Cache: t.TempDir()}
	config.Headers = map[string]http.Header{url: {"Authorization": {"Bearer secret"}}}
	result := findAnew(t, config)
	got := fmt.Sprint(result, result.Outages()[0].Warning())
	if strings.Contains(got, "secret") || !strings.Contains(got, "[hidden]") {
		t.Error(got)
	}
	for _, config.Headers = range []map[string]http.Header{
		{url: {"A": {"secret\n"}}}, {url: {"a secret": {"b"}}}, {url + "/secret": {"A": {"b"}}}, {"secret": {"A": {"b"}}},
	} {
		if _, err := New(config); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%v: %v", config.Headers, err)
		}
	}
}

func TestWaitIsShown(t *testing.T) {
	told := make(chan string, 1)
	url := listen(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, <-told) // the answer comes only after the notice
	})
	store := synth.Must(New(Config{Paths: []string{url}, Cache: t.TempDir(), Waiting: func(s string) { told <- s }}))
	store.client.patience = 0
	key := keyFor("a.dll")
	key.Check = func(path string) error {
		if named, _ := os.ReadFile(path); string(named) != url {
			return errors.New(string(named))
		}
		return nil
	}
	if result := store.Find(t.Context(), "", key); result.Path == "" {
		t.Errorf("%+v", result)
	}
}
