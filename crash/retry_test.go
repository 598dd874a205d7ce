package crash_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// servedProcessor has a server with app.dll, which answers only the requests that admit lets through.
func servedProcessor(t *testing.T, admit func(http.ResponseWriter) bool) *crash.Processor {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasSuffix(r.URL.Path, "/app.dll") {
			http.NotFound(w, r)
		} else if admit(w) {
			_, _ = w.Write(program().File())
		}
	}))
	t.Cleanup(server.Close)
	p := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: []string{server.URL}, SymbolCache: t.TempDir()}))
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func TestPoorerResultIsNotFinal(t *testing.T) {
	var mended atomic.Bool
	p := servedProcessor(t, func(w http.ResponseWriter) bool {
		if mended.Swap(true) {
			return true
		}
		w.WriteHeader(http.StatusRequestTimeout)
		return false
	})
	r := synth.Must(p.Process(t.Context(), dumpAt(synth.Base).File()))
	if !r.Retry || len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "HTTP 408") {
		t.Errorf("in the outage: %v, %q", r.Retry, r.Warnings)
	}
	r = synth.Must(p.Process(t.Context(), dumpAt(synth.Base).File()))
	if r.Retry || r.Warnings != nil || r.Modules[0].Image.Status != crash.Found {
		t.Errorf("after it: %q, %+v", r.Warnings, r.Modules)
	}
}

// nearDeadline has a deadline that the search heeds, but never ends, so a slow machine changes nothing.
type nearDeadline struct{ context.Context }

func (nearDeadline) Deadline() (time.Time, bool) { return time.Now().Add(20 * time.Millisecond), true }

func TestDeadlineHoldsDuringAnotherDownload(t *testing.T) {
	asked, answer := make(chan struct{}), make(chan struct{})
	p := servedProcessor(t, func(http.ResponseWriter) bool {
		close(asked)
		<-answer
		return true
	})
	var patient sync.WaitGroup
	patient.Go(func() {
		r, err := p.Process(t.Context(), dumpAt(synth.Base).File())
		if err != nil || r.Retry || r.Modules[0].Image.Status != crash.Found {
			t.Errorf("with no deadline: %+v, %v", r, err)
		}
	})
	<-asked
	r, err := p.Process(nearDeadline{t.Context()}, dumpAt(synth.Base).File())
	if err != nil || !r.Retry || !strings.Contains(r.Warnings[0], "deadline") || r.Threads[0].Frames == nil {
		t.Errorf("with one: %+v, %v", r, err)
	}
	close(answer)
	patient.Wait()
}
