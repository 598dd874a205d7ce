package crash_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

const (
	afterCall  = synth.CodeAt + 3
	violation  = 0xc0000005
	fastFail   = 0xc0000409
	theStamp   = 0x0badf00d
	theRecord  = "01 01 01 00 01 30 00 00"
	theProgram = "53 ff d1 90 5b c3"
)

func program() *synth.Image {
	image := &synth.Image{TimeStamp: theStamp}
	image.Add(theProgram, theRecord)
	return image
}

// dumpAt has one thread of three frames, with a stale return address in each.
func dumpAt(base uint64) *synth.Dump {
	d, pc := synth.NewDump(), base+afterCall
	d.AddModule(`C:\Windows\APP.dll`, base, theStamp, nil)
	d.AddThread(1, 0, 0, pc, pc, pc, pc, pc, 0)
	d.SetException(1, violation, d.Context(pc, synth.StackAt, 0), 0, 8)
	return d
}

func process(t *testing.T, d *synth.Dump, options crash.Options) *crash.Report {
	p := synth.Must(crash.NewProcessor(options))
	defer p.Close() //nolint:errcheck // only read from
	return synth.Must(p.Process(t.Context(), d.File()))
}

func outline(r *crash.Report) string {
	text := string(r.Modules[0].Image.Status)
	for _, f := range r.Threads[0].Frames[1:] {
		text += fmt.Sprint(" ", f.Method, map[bool]string{true: "?"}[f.Guess])
	}
	return text
}

func TestWhereImagesComeFrom(t *testing.T) {
	// Guesses rely on the calling convention, so these three frames keep it. One holds a pointer to code.
	program := func(stamp uint32) *synth.Image {
		image := &synth.Image{TimeStamp: stamp}
		image.Add("48 83 ec 28 ff d1 90 48 83 c4 28 c3", "01 04 01 00 04 42 00 00")
		return image
	}
	dumpAt := func(base uint64) *synth.Dump {
		d, pc := synth.NewDump(), base+synth.CodeAt+6
		d.AddModule(`C:\Windows\APP.dll`, base, theStamp, nil)
		d.AddThread(1, pc, 0, 1, 1, 1, 1, 1, pc, 1, 1, base+synth.CodeAt, 1, 1, pc, 1, 1, 1, 1, 1, 0)
		return d
	}
	const exact, guessed = " unwind_table unwind_table", " scan? scan?"
	const sym = "MODULE windows x86_64 0BADF00D0003000000000000000000000 app.dll\n" +
		"STACK CFI INIT 1000 c .cfa: $rsp 48 + .ra: .cfa 8 - ^\n"
	for _, c := range []struct {
		name string
		data []byte
		want string
	}{
		{"app.dll", program(theStamp).File(), "found" + exact},
		{"app.dll/0BADF00D30000/app.dll", program(theStamp).File(), "found" + exact},
		{"app.dll", program(theStamp + 1).File(), "mismatched" + guessed},
		{"app.dll", program(theStamp).File()[:0x404], "mismatched" + guessed},
		{"other.dll", program(theStamp).File(), "missing" + guessed},
		{"app.sym", []byte(sym), "missing breakpad_cfi breakpad_cfi"},
	} {
		folder := t.TempDir()
		synth.Write(t, folder, c.name, c.data)
		if got := outline(process(t, dumpAt(synth.Base), crash.Options{SymbolPaths: []string{folder}})); got != c.want {
			t.Errorf("%s: %s, want %s", c.name, got, c.want)
		}
	}
	d := dumpAt(synth.Base)
	d.AddMemory(synth.Base, program(theStamp).Mapped())
	if got := outline(process(t, d, crash.Options{})); got != "in_dump"+exact {
		t.Error(got)
	}
}

func TestDynamicFunctionTable(t *testing.T) {
	const base = 0x5000_0000
	d := synth.NewDump()
	d.AddModule("a.dll", synth.Base, 0, nil)
	d.AddThread(1, base+3, 0, 1, base+3, 2, 0)
	d.AddMemory(base, synth.Hex(theProgram+"cc cc"+theRecord))
	d.SetStream(13, 24, 32, 0, 12, 1, 0, uint64(base), uint64(base+6), uint64(base), 1, 0, 0, 6, 8)
	r := process(t, d, crash.Options{Registers: true})
	if got := outline(r); got != "not_needed unwind_table" || r.Threads[0].Frames[1].Registers.GPR[3] != 1 {
		t.Error(got)
	}
}

func TestServerIsAskedOnlyForWhatIsReached(t *testing.T) {
	var asked sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked.Store(strings.ToLower(strings.Split(r.URL.Path, "/")[1]), true)
		if name := r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:]; name == "crash.exe" || name == "crash.pdb" {
			http.ServeFile(w, r, synth.Path("examples/"+name))
		} else {
			http.NotFound(w, r)
		}
	}))
	defer server.Close()
	p := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: []string{server.URL}, SymbolCache: t.TempDir()}))
	defer p.Close() //nolint:errcheck // only read from

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := p.Process(cancelled, synth.Read(t, "examples/crash.dmp")); !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v", err)
	}
	r := synth.Must(p.Process(t.Context(), synth.Read(t, "examples/crash.dmp")))
	_, needless := asked.Load("dbghelp.dll")
	if needless || r.Threads[0].Frames[0].Symbol.Inlines[0].Function != "add_to_total" {
		t.Errorf("%+v", r.Modules)
	}
}

func TestSharedProcessorWithSmallCache(t *testing.T) {
	p := synth.Must(crash.NewProcessor(crash.Options{MaxModules: 1}))
	defer p.Close() //nolint:errcheck // only read from
	var workers sync.WaitGroup
	for range 4 {
		workers.Go(func() {
			for range 10 {
				r, err := p.ProcessFile(t.Context(), synth.Path("examples/crash.dmp"))
				if err != nil || !strings.HasSuffix(r.Signature(), "crash.exe!check_out") {
					t.Errorf("%v, %v", r, err)
				}
			}
		})
	}
	workers.Wait()
}

func TestSignature(t *testing.T) {
	folder := t.TempDir()
	synth.Write(t, folder, "app.dll", program().File())
	options := crash.Options{SymbolPaths: []string{folder}}
	const want = "EXCEPTION_ACCESS_VIOLATION_READ | app.dll+0x1003 | app.dll+0x1002"
	for _, base := range []uint64{synth.Base, 0x7ff0_0000_0000} {
		if got := process(t, dumpAt(base), options).Signature(); got != want {
			t.Error(got)
		}
	}
}

func TestThreadsThatShareAStackShareItsBudget(t *testing.T) {
	d := synth.NewDump()
	d.AddModule("a.dll", synth.Base, 0, nil)
	stack := d.Put(slices.Repeat([]uint64{synth.Base + afterCall}, 2000))
	context := d.Context(synth.Base+1, synth.StackAt, 0)
	for id := range 2000 {
		d.Append(synth.ThreadList, id, [20]byte{}, uint64(synth.StackAt), stack, context)
	}
	frames := 0
	for _, thread := range process(t, d, crash.Options{}).Threads {
		frames += len(thread.Frames)
	}
	if frames > len(d.File())/4 {
		t.Errorf("%d frames from %d bytes", frames, len(d.File()))
	}
}

func TestImageThatShrinksIsAnError(t *testing.T) {
	path := synth.Write(t, t.TempDir(), "app.dll", append(program().File(), make([]byte, 1<<20)...))
	p := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: []string{path}}))
	defer p.Close() //nolint:errcheck // only read from
	synth.Must(p.Process(t.Context(), dumpAt(synth.Base).File()))
	if err := os.Truncate(path, 0); err != nil {
		t.Skipf("this system does not let a mapped file shrink: %v", err)
	}
	_, err := p.Process(t.Context(), dumpAt(synth.Base).File())
	if err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("error = %v", err)
	}
	got := outline(synth.Must(p.Process(t.Context(), dumpAt(synth.Base).File())))
	if !strings.HasPrefix(got, "mismatched") {
		t.Errorf("afterwards: %s", got)
	}
}
