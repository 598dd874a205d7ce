package pdb

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func parse(data []byte) (*File, error) { return New("a.pdb", bytes.NewReader(data), int64(len(data))) }

// sample has a function at 0x1010 with an inlined call, and a separated chunk at 0x1100.
func sample(pageSize int) *synth.PDB {
	inner := synth.Bytes(
		// Lines 10 at +4 for 2 bytes, 10 at +8 for 1, and 11 at +0xc for 4; then 11 at +2 of the chunk for 2.
		synth.Record(0x114d, 4, 0, 0x1000, synth.Hex("0c0204 0c0104 0602 0c0404 | 0201 0c0202")),
		synth.Record(0x114e))
	procedure := func(end int) []byte {
		name := "outer" + strings.Repeat("_", 1500) + "\x00"
		return synth.Record(0x1110, 0, end, 0, 0x20, 0, 0, 0, 0x10, uint16(1), uint8(0), name)
	}
	return &synth.PDB{
		PageSize: pageSize,
		Symbols: synth.Bytes(procedure(4+len(procedure(0))+len(inner)), inner, synth.Record(6),
			synth.Record(0x1132, 0, 0, 8, 0, 0x100, 0x10, uint16(1), uint16(1)), synth.Record(6)),
		Lines: synth.Bytes(
			synth.Subsection(0xf2, 0x10, uint16(1), uint16(0), 0x20, 0, 3, 36, 0, 1, 0, 2, 8, 3),
			synth.Subsection(0xf2, 0x100, uint16(1), uint16(0), 8, 0, 1, 20, 0, 5),
			synth.Subsection(0xf6, 0, 0x1000, 0, 10)),
	}
}

func expect(t *testing.T, data []byte, want map[uint32]string) {
	t.Helper()
	f := synth.Must(parse(data))
	for rva, want := range want {
		got := ""
		if function := synth.Must(f.FunctionAt(rva)); function != nil {
			got = strings.ReplaceAll(fmt.Sprint(function.Frames(rva)), "_", "")
		}
		if got != want {
			t.Errorf("at %#x: %s, want %s", rva, got, want)
		}
	}
}

func TestLinesInlinesAndSeparatedCode(t *testing.T) {
	for _, pageSize := range []int{512, 4096, 32768} {
		expect(t, sample(pageSize).File(), map[uint32]string{
			0x100f: "",
			0x1010: "[{outer {a.c 2}}]", // line 1 starts there too, and has no code
			0x1011: "[{outer {a.c 2}}]",
			0x1014: "[{inlined {a.c 10}} {outer {a.c 2}}]",
			0x1016: "[{outer {a.c 2}}]",
			0x1018: "[{inlined {a.c 10}} {outer {a.c 3}}]",
			0x101f: "[{inlined {a.c 11}} {outer {a.c 3}}]",
			0x1030: "",
			0x1100: "[{outer {a.c 5}}]",
			0x1103: "[{inlined {a.c 11}} {outer {a.c 5}}]",
		})
	}
}

func TestRearrangedImage(t *testing.T) {
	p := sample(512)
	p.FromOriginal = [][2]uint32{{0x1010, 0x5000}, {0x1018, 0x3000}, {0x1030, 0}}
	p.ToOriginal = [][2]uint32{{0x3000, 0x1018}, {0x3018, 0}, {0x5000, 0x1010}, {0x5008, 0}}
	expect(t, p.File(), map[uint32]string{
		0x1010: "", 0x5001: "[{outer {a.c 2}}]", 0x3000: "[{inlined {a.c 10}} {outer {a.c 3}}]", 0x5008: "",
	})
}

func TestIDFromAnotherCompiland(t *testing.T) {
	p := sample(512)
	p.Symbols = bytes.Replace(p.Symbols, synth.Bytes(4, 0, 0x1000), synth.Bytes(4, 0, 0x80000001), 1)
	p.Lines = synth.Bytes(p.Lines,
		synth.Subsection(0xf7, 5, 2, 0, 0x80001234), synth.Subsection(0xf8, 0x80001234, 0x1000))
	expect(t, p.File(), map[uint32]string{0x1014: "[{inlined {a.c 0}} {outer {a.c 2}}]"})
}

func TestIdentityAndPublics(t *testing.T) {
	if got := synth.Must(parse(sample(512).File())).ID; got != "333231303534373638396162636465662" {
		t.Errorf("the id is %s", got)
	}
	f := synth.Must(parse(synth.Read(t, "examples/crash.pdb")))
	if label, ok := f.LabelBefore(0x1001); !ok || label.Name != "add_item" || label.RVA != 0x1000 {
		t.Errorf("got %v", label)
	}
}

func TestOtherCPU(t *testing.T) {
	data := sample(512).File()
	header := bytes.Index(data, synth.Bytes(-1, 19990903))
	for machine, want := range map[uint16]string{0: "", 0x8664: "", 0x14c: "x86", 0xaa64: "arm64"} {
		le.PutUint16(data[header+58:], machine)
		if got := synth.Must(parse(data)).OtherCPU(); got != want {
			t.Errorf("machine %#x: %q", machine, got)
		}
	}
}

func TestBadFiles(t *testing.T) {
	good := sample(512).File()
	for want, data := range map[string][]byte{
		"a.pdb: is an empty file; expected a PDB": nil,
		"a.pdb: is cut short":                     good[:1024],
		"a.pdb: its page size is 7":               synth.Bytes(good[:32], 7, good[36:]),
	} {
		if _, err := parse(data); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("error = %v, want %s", err, want)
		}
	}
}

func FuzzPDB(f *testing.F) {
	rearranged := sample(512)
	rearranged.FromOriginal = [][2]uint32{{0x1010, 0x1000}, {0x1018, 0}}
	rearranged.ToOriginal = [][2]uint32{{0x1000, 0x1010}}
	f.Add(sample(512).File())
	f.Add(rearranged.File())
	withTables := sample(512)
	withTables.PData = synth.Bytes(1, 16, 12, 0, 0x1010, 0x1030, 0x2000)
	withTables.XData = synth.Bytes(1, 16, 8, 0x2000, synth.Hex("01 01 01 00 01 30 00 00"))
	f.Add(withTables.File())
	f.Add(synth.Read(f, "testdata/msvc.pdb"))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := parse(data)
		if err != nil {
			return
		}
		addresses := []uint32{0x1014}
		var contents breakpad.Contents
		for function, err := range file.Functions() {
			if err == nil {
				addresses = append(addresses, function.Begin, function.End-1)
				contents.Functions = append(contents.Functions, function)
			}
		}
		for label := range file.Labels() {
			addresses = append(addresses, label.RVA)
		}
		for _, rva := range addresses[:min(len(addresses), 64)] {
			function, _ := file.FunctionAt(rva)
			if function != nil && (!function.Contains(rva) || len(function.Frames(rva)) == 0) {
				t.Errorf("the function at %#x is %+v", rva, function)
			}
			file.LabelBefore(rva)
			file.LabelsAt(rva)
			file.CodeAt(rva)
			file.SourceChecksum(rva, file.LineAt(rva).File)
			_ = fmt.Sprint(file.Estimates(rva, true), file.EstimatesByCode(rva, false, data[:min(len(data), 64)]))
		}
		contents.Labels = slices.Collect(file.Labels())
		runs, _, _ := file.Runs()
		contents.Rules = slices.Values(runs)
		breakpad.Write(bufio.NewWriter(io.Discard), &contents)
	})
}
