package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/audit/fix"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/show/page"
	"github.com/unwind64/unwind64/internal/show/report"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/verify"
	"github.com/unwind64/unwind64/xdata"
)

// These targets go past the parsers: whatever parses is printed, unwound and verified.

// capture returns what write prints, which must be harmless on a terminal.
func capture(t *testing.T, write func(*console)) []byte {
	var out bytes.Buffer
	c := &console{out: bufio.NewWriter(&out), stderr: io.Discard}
	write(c)
	_ = c.out.Flush()
	isControl := func(r rune) bool { return (r < ' ' && r != '\n') || r == 0x9b }
	if i := bytes.IndexFunc(out.Bytes(), isControl); i >= 0 {
		t.Fatalf("a control character got out: %q", out.Bytes()[max(i-40, 0):i+1])
	}
	return out.Bytes()
}

func captureJSON(t *testing.T, write func(*console)) {
	if out := capture(t, write); !json.Valid(out) {
		t.Fatalf("not JSON: %s", out)
	}
}

func newChecker(t testing.TB, accepted *audit.Accepted) *audit.Audit {
	return audit.New(audit.Options{
		Accepted:      accepted,
		Warnf:         t.Logf,
		Progress:      func(string, int) (func(int), func()) { return func(int) {}, func() {} },
		Interruptible: func() (context.Context, context.CancelFunc) { return context.WithCancel(t.Context()) },
	})
}

func useChecker(t *testing.T, data []byte) { writeChecks(t, newChecker(t, nil), data) }

func writeChecks(t *testing.T, checks *audit.Audit, data []byte) {
	_ = checks.CheckBytes("fuzz", data, true)
	capture(t, func(c *console) { checks.WriteText(c.out, false, false) })
	captureJSON(t, func(c *console) { checks.WriteJSON(text.NewJSON(c.out, false)) })
	captureJSON(t, func(c *console) { checks.WriteSARIF(text.NewJSON(c.out, false), "fuzz") })
}

func useCode(t *testing.T, data []byte) {
	image, err := pecoff.Parse(data)
	if err != nil {
		return
	}
	subject, entries := inspect.With(t.Context(), nil, "fuzz", image), image.Functions()
	capture(t, func(c *console) { _ = subject.List(entries).WriteText(c.out) })
	captureJSON(t, func(c *console) { _ = subject.List(entries).WriteJSON(text.NewJSON(c.out, true)) })
	for _, entry := range entries[:min(len(entries), 2)] {
		if function, err := inspect.FindFunction(subject, entry.Begin+4); err == nil {
			capture(t, func(c *console) { function.Write(c.out) })
		}
		checkWalk(t, image, entry.Begin+4, data)
		checkWalk(t, image, entry.Begin+4, stackOfReturns(entries))
	}
	useChecker(t, data)
	sym, err := subject.SymbolFile()
	if err != nil {
		return
	}
	written := capture(t, func(c *console) { _ = sym.Write(t.Context(), c.out) })
	if parsed, err := breakpad.Parse(written); err != nil || parsed.Damage != nil {
		t.Fatalf("our own symbol file does not parse: %v\n%s", err, written)
	}
}

// stackOfReturns is full of addresses within the functions, so that a walk gets past its first frame.
func stackOfReturns(entries []xdata.Function) []byte {
	words := make([]uint64, 128)
	for i := range words {
		entry := entries[i%len(entries)]
		words[i] = synth.Base + uint64(entry.Begin) + uint64(i)%(uint64(entry.End-entry.Begin)+1)
	}
	return synth.Bytes(words)
}

// checkWalk requires what holds of any walk: it starts at the context and says why it ended, a frame below
// a guess is a guess, a call's frame lies above its callee's, and Addresses finds the frames that Walk does.
func checkWalk(t *testing.T, image *pecoff.File, rva uint32, stack []byte) {
	top := unwind.Context{RIP: synth.Base + uint64(rva)}
	top.GPR[xdata.RSP], top.GPR[xdata.RBP] = synth.StackAt, synth.StackAt+64
	modules := unwind.Mappings{{Base: synth.Base, Size: uint64(image.Size()), Module: unwind.NewModule(image)}}
	walker := unwind.NewWalker(modules, unwind.Options{MaxFrames: 256})
	memory := &unwind.Region{Address: synth.StackAt, Data: stack}

	var walked []unwind.Address
	var callee unwind.Frame
	stop := walker.Walk(&top, memory, func(f *unwind.Frame) bool {
		if callee.Guess && !f.Guess {
			t.Errorf("frame %d is certain, below a guess", len(walked))
		}
		// Code that was stopped may have popped its return address into a register, and then takes no room.
		mayBePopped := !callee.IsReturn && f.Method == unwind.ByCode && f.GPR[xdata.RSP] == callee.GPR[xdata.RSP]
		if f.IsReturn && f.GPR[xdata.RSP] <= callee.GPR[xdata.RSP] && !mayBePopped {
			t.Errorf("frame %d has RSP %#x, and its callee %#x", len(walked), f.GPR[xdata.RSP], callee.GPR[xdata.RSP])
		}
		callee, walked = *f, append(walked, unwind.Address{RIP: f.RIP, Origin: f.Origin})
		return true
	})
	if stop == unwind.NotStopped || len(walked) == 0 || walked[0].RIP != top.RIP {
		t.Fatalf("from %#x, Walk gave %+v and %v", top.RIP, walked, stop)
	}
	if fast, fastStop := walker.Addresses(nil, &top, memory); fastStop != stop || !slices.Equal(fast, walked) {
		t.Fatalf("Addresses gave %+v and %v; Walk gave %+v and %v", fast, fastStop, walked, stop)
	}
}

func fuzzFiles(f *testing.F, use func(*testing.T, []byte), seeds ...string) {
	for _, name := range seeds {
		f.Add(synth.Read(f, "testdata/"+name))
	}
	f.Fuzz(use)
}

func FuzzImage(f *testing.F) {
	fuzzFiles(f, useCode, "msvc.exe", "gcc.dll", "faults.dll", "arm64ec.dll")
}

func FuzzObject(f *testing.F) { fuzzFiles(f, useCode, "faults.obj", "gcc.o", "msvc.obj") }

func FuzzLibrary(f *testing.F) { fuzzFiles(f, useChecker, "both.lib") }

func FuzzFixImage(f *testing.F) {
	fuzzFiles(f, func(t *testing.T, data []byte) {
		result, err := fix.Bytes("fuzz", data, fix.Options{DropSignature: true, Warnf: t.Logf})
		if err != nil {
			return
		}
		capture(t, func(c *console) { result.WriteText(c.out, true) })
		captureJSON(t, func(c *console) { result.WriteJSON(text.NewJSON(c.out, false)) })
	}, "faults.dll", "gcc.dll")
}

func FuzzBaseline(f *testing.F) {
	image, path := synth.Read(f, "testdata/faults.dll"), filepath.Join(f.TempDir(), "baseline.json")
	first := newChecker(f, nil)
	_ = first.CheckBytes("fuzz", image, true)
	var written bytes.Buffer
	_ = first.Found.Write(&written)
	f.Add(written.Bytes())
	f.Add(bytes.Replace(written.Bytes(), []byte(`"revision": 2,`), nil, 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := os.WriteFile(path, data, 0o666); err != nil {
			t.Fatal(err)
		}
		accepted, err := audit.ReadBaseline(path)
		if err != nil {
			return
		}
		checks := newChecker(t, accepted)
		writeChecks(t, checks, image)
		checks.WarnOfStale(true)
	})
}

func FuzzHex(f *testing.F) {
	f.Add(`{0x01, 0x4, \x01\x00 04 42-00:00}`)
	f.Fuzz(func(t *testing.T, input string) {
		capture(t, func(c *console) {
			c.stdin = strings.NewReader(input)
			_ = c.decode("-", false, false)
		})
	})
}

func FuzzRecordAndCode(f *testing.F) {
	f.Add(synth.Hex("19 0a 04 00 0a 34 06 00 0a 32 06 70 00 10 00 00"),
		synth.Hex("48 89 5c 24 08 57 48 83 ec 20 ff d1 48 83 c4 20 5f c3"))
	f.Add(synth.Hex("02 02 04 00 03 16 00 06 02 60 01 70"),
		synth.Hex("57 56 48 8d 15 09 00 00 00 48 63 04 8a 48 01 d0 ff e0 04 00 00 00 5e 5f c3"))
	f.Add(synth.Hex("03 05 08 42 01 00 10 fa ff 00 00 05 00 04 00 fa ff 38 1c 00"),
		synth.Hex("53 48 83 ec 20 48 83 c4 20 5b c3 48 83 c4 20 5b c3"))
	f.Fuzz(func(t *testing.T, record, code []byte) {
		_, _ = verify.Function(code, record)
		var image synth.Image
		image.Add(hex.EncodeToString(code), hex.EncodeToString(record))
		useCode(t, image.File())

		capture(t, func(c *console) { _ = c.decode(hex.EncodeToString(record), false, false) })
		document := capture(t, func(c *console) { _ = c.decode(hex.EncodeToString(record), true, false) })
		if len(document) > 0 {
			again := strings.TrimSpace(string(capture(t, func(c *console) {
				c.stdin = bytes.NewReader(document)
				_ = c.encode()
			})))
			if again == "" || !strings.HasPrefix(hex.EncodeToString(record), again) {
				t.Fatalf("%x became %s by way of %s", record, again, document)
			}
		}
	})
}

func FuzzMinidump(f *testing.F) {
	const returnAddress, generated = synth.Base + synth.CodeAt + 3, 0x5000_0000
	var image synth.Image
	image.Add("53 ff d1 5b c3", "09 01 01 00 01 30 00 00", synth.CodeAt, 0)
	d := synth.NewDump()
	d.AddModule(`C:\a.exe`, synth.Base, 0, synth.Bytes("RSDS0123456789abcdef", 1, "a.pdb\x00"))
	d.AddMemory(synth.Base, image.File()[:0x200])
	for _, rva := range []uint32{synth.CodeAt, synth.DataAt, synth.TableAt} {
		d.AddMemory(synth.Base+uint64(rva), image.Bytes(rva))
	}
	d.AddThread(1, returnAddress, 0, 1, generated+2, 1, returnAddress, 1, 0)
	d.SetException(1, 0xe06d7363, d.Context(returnAddress, synth.StackAt, 0), 0, 0, synth.Base+synth.DataAt)
	d.Append(24, 1, uint64(d.Text("main")))
	d.SetStream(13, 24, 32, 0, 12, 1, 0, uint64(generated), uint64(generated+8), uint64(generated), 1, 0, 0, 8, 16)
	memory := d.Put([16]byte{}, synth.Hex("01 01 01 00 01 30 00 00"))
	d.SetStream(synth.Memory64List, uint64(1), uint64(memory[1]), uint64(generated), uint64(24))
	d.SetStream(14, 12, 24, 1, uint64(0x10000), 0x1000, 0, 0, d.Text("gone.dll"))
	key := d.Put(3, "key")[1]
	pairs := d.Put(1, key, key)
	d.SetStream(0x43500001, 1, [32]byte{}, pairs, d.Put(1, 0, d.Put(1, d.Put(1, key), pairs, d.Put(1, key, 1, key))))
	d.SetStream(0x47670001, 3, 2, 1)
	d.Append(8, 1, [20]byte{}, uint64(synth.StackAt), [8]byte{}, d.Context(returnAddress, synth.StackAt, 0), [16]byte{})
	f.Add(d.File())
	f.Fuzz(func(t *testing.T, data []byte) {
		processor := synth.Must(crash.NewProcessor(crash.Options{Registers: true, Handlers: true, Locals: true}))
		result, err := processor.Process(t.Context(), data)
		if err != nil {
			return
		}
		capture(t, func(c *console) { report.Text{Out: c.out, Registers: true, Modules: true}.Write(result, false) })
		captureJSON(t, func(c *console) { _ = result.WriteJSON(c.out, false) })
		if err := page.Walk(bufio.NewWriter(io.Discard), result, page.Options{Registers: true}); err != nil {
			t.Error(err)
		}
	})
}
