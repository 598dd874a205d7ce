package compare

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/jit"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/verify"
	"github.com/unwind64/unwind64/xdata"
)

const randomFunctions = 500 // of each version

func TestBuilderAgreesWithAssembler(t *testing.T) {
	var source strings.Builder
	var functions []*function
	for i := range 2 * randomFunctions {
		f := randomFunction(uint64(i/2), uint8(1+i%2))
		functions = append(functions, f)
		fmt.Fprintf(&source, "f%d:\n.seh_proc f%[1]d\n%s.seh_endproc\n", i, &f.source)
	}
	object := filepath.Join(t.TempDir(), "random.obj")
	cmd := tool(t, "llvm-mc-22", "-triple", "x86_64-pc-windows-msvc", "-filetype", "obj", "-o", object)
	cmd.Stdin = strings.NewReader(source.String())
	mustRun(t, cmd)
	file := open(t, object)
	if len(file.Functions()) != len(functions) {
		t.Fatalf("the object has %d entries, want %d", len(file.Functions()), len(functions))
	}
	for i, entry := range file.Functions() {
		if ours := functions[i].record(); !bytes.HasPrefix(file.Bytes(entry.UnwindInfo), ours) {
			t.Fatalf("function %d:\n    ours % x\nllvm-mc % x", i, ours, file.Bytes(entry.UnwindInfo)[:len(ours)])
		}
	}
}

func TestBuiltRecordsVerifyAndUnwind(t *testing.T) {
	for i := range 3 * randomFunctions {
		f := randomFunction(uint64(i/3), uint8(1+i%3))
		if report := synth.Must(verify.Function(f.code, f.record())); report.Verified != 1 || len(report.Findings) > 0 {
			t.Fatalf("function %d, % x with % x: %+v", i, f.code, f.record(), report)
		}
		region := append(f.code, make([]byte, 0x1000)...) //nolint:gocritic // a copy is not needed
		table := synth.Must(jit.NewTable(region, uint32(len(f.code))))
		synth.Must(table.Add(0, uint32(len(f.code)), f.record()))
		for _, strict := range []bool{true, false} {
			mappings := unwind.NewMappings(
				unwind.Mapping{Base: synth.Base, Size: uint64(len(region)), Module: unwind.NewModule(table)},
				unwind.Mapping{Base: 0x5550_0000, Size: 0x10_0000}, // the caller's, since one in no module is a guess
			)
			unwindAtEveryStep(t, f, unwind.NewWalker(mappings, unwind.Options{Strict: strict}))
		}
	}
}

func unwindAtEveryStep(t *testing.T, f *function, w *unwind.Walker) {
	const returnAddress = 0x5555_0000
	m := &machine{memory: map[uint64]uint64{synth.StackAt - 8: returnAddress}}
	for i := range 16 {
		m.GPR[i], m.XMM[i] = 0x100+uint64(i), [2]uint64{0x200 + uint64(i), 0x300 + uint64(i)}
	}
	m.GPR[xdata.RSP] = synth.StackAt
	want := m.Context
	want.RIP, m.GPR[xdata.RSP] = returnAddress, synth.StackAt-8
	for _, s := range f.steps {
		if s.run == nil {
			return
		}
		frame := unwind.Frame{Context: m.Context}
		frame.RIP = synth.Base + uint64(s.offset)
		stop := w.Step(&frame, m, nil)
		frame.Unknown = 0
		if stop != unwind.NotStopped || frame.Context != want || frame.Method != unwind.ByTable || frame.Guess {
			t.Fatalf("at offset %d of % x with % x: %v, %+v", s.offset, f.code, f.record(), stop, frame)
		}
		s.run(m)
	}
}
