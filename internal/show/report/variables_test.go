package report

import (
	"bufio"
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// variableRecords returns the records of "int n" at RSP+8 and "Node node" at RSP+16, and their types.
func variableRecords() (symbols, types []byte) {
	const rsp, member = uint16(335), uint16(0x150d)
	symbols = synth.Bytes(
		synth.Record(0x113e, 0x74, uint16(1), "n\x00"), synth.Record(0x1145, rsp, uint16(0), 8, 0, uint16(1), uint16(16)),
		synth.Record(0x113e, 0x1000, uint16(0), "node\x00"), synth.Record(0x1144, 16),
		synth.Record(0x113e, 0x74, uint16(0), "gone\x1b\x00"))
	types = synth.Bytes(
		synth.Record(0x1505, uint16(0), uint16(0x80), 0, 0, 0, uint16(0), "Node\x00"),
		synth.Record(0x1002, 0x1000, 0x1000c),
		synth.Record(0x1503, 0x70, 0x23, uint16(8), "\x00"),
		synth.Record(0x1203, member, uint16(3), 0x1001, uint16(0), "p\x00", member, uint16(3), 0x1002, uint16(8), "s\x00"),
		synth.Record(0x1505, uint16(2), uint16(0), 0x1003, 0, 0, uint16(16), "Node\x00"))
	return symbols, types
}

// walkWithVariables returns the text and JSON of a dump that stops in a function with some records.
func walkWithVariables(t *testing.T, records, types []byte, locals bool) (text, asJSON string) {
	t.Helper()
	compile := synth.Record(0x113c, 1, [5]uint16{}, uint16(22), uint16(0), 0, "clang\x00")
	records = synth.Bytes(synth.Record(0x1012, 0, 0, 0, 0, 0, uint16(0), 1<<14|1<<16), records)
	start := func(end int) []byte {
		return synth.Record(0x1110, 0, end, 0, 16, 0, 0, 0, 0, uint16(1), uint8(0), "f\x00")
	}
	end := 4 + len(compile) + len(start(0)) + len(records)
	pdb := synth.PDB{PageSize: 4096, Symbols: synth.Bytes(compile, start(end), records, synth.Record(6)), Types: types}
	folder := t.TempDir()
	synth.Write(t, folder, "a.pdb", pdb.File())
	dump := synth.NewDump()
	dump.AddModule("a.exe", synth.Base, 1, synth.Bytes("RSDS0123456789abcdef", 2, "a.pdb\x00"))
	dump.AddMemory(synth.Base+synth.CodeAt, synth.Hex("8900 c3"))
	dump.AddThread(1, synth.Base+synth.CodeAt, 0, 0, 4242, 0, 'h'|'i'<<8)
	processor := synth.Must(crash.NewProcessor(crash.Options{Locals: locals}))
	defer processor.Close() //nolint:errcheck // only read from
	r := synth.Must(processor.ProcessFile(t.Context(), synth.Write(t, folder, "a.dmp", dump.File())))
	var written bytes.Buffer
	out := bufio.NewWriter(&written)
	Text{Out: out}.Write(r, false)
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	return written.String(), string(synth.Must(r.MarshalJSON()))
}

func TestVariablesAppearOnlyWhenAskedFor(t *testing.T) {
	records, types := variableRecords()
	text, asJSON := walkWithVariables(t, records, types, true)
	for _, want := range []string{
		"arg   n: int = 4242\n", `local node: Node = {p = 0x0, s = "hi"}`, ": int (unavailable: optimized out)",
		`{"name":"n","type":"int","parameter":true,"value":"4242"}`, `"text":"hi"`, `"unavailable":"optimized out"`,
	} {
		if !strings.Contains(text+asJSON, want) {
			t.Errorf("%s is not in\n%s\n%s", want, text, asJSON)
		}
	}
	text, asJSON = walkWithVariables(t, records, types, false)
	if strings.Contains(text+asJSON, "4242") || strings.Contains(asJSON, "variables") {
		t.Errorf("variables without the option:\n%s\n%s", text, asJSON)
	}
}

func FuzzVariables(f *testing.F) {
	records, types := variableRecords()
	f.Add(records, types)
	f.Fuzz(func(t *testing.T, records, types []byte) {
		text, asJSON := walkWithVariables(t, records, types, true)
		if strings.Contains(text, "\x1b") || !json.Valid([]byte(asJSON)) {
			t.Errorf("unsafe output:\n%q\n%s", text, asJSON)
		}
	})
}

func TestAnOuterVariableIsMarkedAsShadowed(t *testing.T) {
	pack, level := crash.Variable{Name: "args", Parameter: true}, crash.Variable{Name: "level"}
	got := MarkShadowed([]crash.Variable{pack, pack, level, level})
	for i, want := range []string{"args", "args", "level (shadowed)", "level"} {
		if got[i].Name != want {
			t.Errorf("variable %d is %q, want %q", i, got[i].Name, want)
		}
	}
}
