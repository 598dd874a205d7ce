package cli

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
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
	if i := bytes.IndexFunc(out.Bytes(), func(r rune) bool { return r < ' ' && r != '\n' || r == 0x9b }); i >= 0 {
		t.Fatalf("a control character got out: %q", out.Bytes()[max(i-40, 0):i+1])
	}
	return out.Bytes()
}

func captureJSON(t *testing.T, write func(*console)) {
	if out := capture(t, write); !json.Valid(out) {
		t.Fatalf("not JSON: %s", out)
	}
}

func useChecker(t *testing.T, check func(*checkCommand, *cobra.Command)) {
	cmd, k := new(cobra.Command), &checkCommand{found: audit.Baseline{}}
	cmd.SetContext(t.Context())
	capture(t, func(c *console) {
		k.console = c
		check(k, cmd)
		k.writeText()
	})
	captureJSON(t, func(c *console) { k.console = c; k.writeJSON() })
	captureJSON(t, func(c *console) { k.console = c; k.writeSARIF() })
}

func useCode(t *testing.T, data []byte) {
	image, err := pecoff.Parse(data)
	if err != nil {
		return
	}
	file, entries := inspect.With(t.Context(), nil, "fuzz", image), image.Functions()
	view := newEntryView(file)
	capture(t, func(c *console) {
		for _, entry := range entries {
			view.load(entry, file.NameAt(entry.Begin))
			view.writeText(c.out)
			captureJSON(t, func(c *console) {
				w := text.NewJSON(c.out, true)
				w.Object("", func() { view.writeJSON(w) })
			})
		}
		for _, entry := range entries[:min(len(entries), 2)] {
			if function, err := inspect.FindFunction(file, entry.Begin+4); err == nil {
				function.WriteListing(c.out)
				function.WriteFrame(c.out)
			}
			walkFrom(image, entry.Begin+4, data)
		}
	})
	useChecker(t, func(k *checkCommand, cmd *cobra.Command) { _ = k.checkCode(cmd, "fuzz", "", data) })
	if sym := capture(t, func(c *console) { _ = (&symCommand{console: c}).write(t.Context(), file) }); len(sym) > 0 {
		if parsed, err := breakpad.Parse(sym); err != nil || parsed.Damage != nil {
			t.Fatalf("our own symbol file does not parse: %v\n%s", err, sym)
		}
	}
}

func walkFrom(image *pecoff.File, rva uint32, stack []byte) {
	context := unwind.Context{RIP: synth.Base + uint64(rva)}
	context.GPR[xdata.RSP], context.GPR[xdata.RBP] = synth.StackAt, synth.StackAt+64
	w := unwind.NewWalker(unwind.Mappings{{Base: synth.Base, Size: uint64(image.Size()), Module: unwind.NewModule(image)}}, unwind.Options{})
	w.Addresses(nil, &context, &unwind.Region{Address: synth.StackAt, Data: stack})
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

func FuzzLibrary(f *testing.F) {
	fuzzFiles(f, func(t *testing.T, data []byte) {
		useChecker(t, func(k *checkCommand, cmd *cobra.Command) { _ = k.checkLibrary(cmd, "fuzz", data, true) })
	}, "both.lib")
}

func FuzzRecordAndCode(f *testing.F) {
	f.Add(synth.Hex("19 0a 04 00 0a 34 06 00 0a 32 06 70 00 10 00 00"), synth.Hex("48 89 5c 24 08 57 48 83 ec 20 ff d1 48 83 c4 20 5f c3"))
	f.Add(synth.Hex("02 02 04 00 03 16 00 06 02 60 01 70"), synth.Hex("57 56 48 8d 15 09 00 00 00 48 63 04 8a 48 01 d0 ff e0 04 00 00 00 5e 5f c3"))
	f.Add(synth.Hex("03 05 08 42 01 00 10 fa ff 00 00 05 00 04 00 fa ff 38 1c 00"), synth.Hex("53 48 83 ec 20 48 83 c4 20 5b c3 48 83 c4 20 5b c3"))
	f.Fuzz(func(t *testing.T, record, code []byte) {
		_, _ = verify.Function(code, record)
		var image synth.Image
		image.Add(hex.EncodeToString(code), hex.EncodeToString(record))
		useCode(t, image.File())

		capture(t, func(c *console) { _ = c.decode(hex.EncodeToString(record), false, false) })
		if document := capture(t, func(c *console) { _ = c.decode(hex.EncodeToString(record), true, false) }); len(document) > 0 {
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
	d.SetStream(synth.Memory64List, uint64(1), uint64(d.Put([16]byte{}, synth.Hex("01 01 01 00 01 30 00 00"))[1]), uint64(generated), uint64(24))
	d.SetStream(14, 12, 24, 1, uint64(0x10000), 0x1000, 0, 0, d.Text("gone.dll"))
	f.Add(d.File())
	f.Fuzz(func(t *testing.T, data []byte) {
		processor := synth.Must(crash.NewProcessor(crash.Options{Registers: true, Handlers: true}))
		report, err := processor.Process(t.Context(), data)
		if err != nil {
			return
		}
		capture(t, func(c *console) { reportText{c.out, false, report, true}.write(false) })
		captureJSON(t, func(c *console) { _ = report.WriteJSON(c.out, false) })
	})
}
