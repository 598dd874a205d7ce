package pdb

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestRearrangedWithoutOriginalHeaders(t *testing.T) {
	p := sample(512)
	p.FromOriginal = [][2]uint32{{0x1010, 0x5000}, {0x1030, 0}}
	p.ToOriginal = [][2]uint32{{0x5000, 0x1010}, {0x5020, 0}}
	const none = 0xffff
	with, without := []uint16{9, 7, none, none, none, none, 7}, []uint16{9, 7, none, none, none, none, none}
	data := bytes.Replace(p.File(), synth.Bytes(with), synth.Bytes(without), 1)
	if bytes.Equal(data, p.File()) {
		t.Fatal("the list of debug streams was not found")
	}
	expect(t, data, map[uint32]string{0x1011: "", 0x5001: "[{outer {a.c 2}}]"})
}

// A 2-byte jump at 0x1012 has grown to 5 bytes, and padding follows the function, as Syzygy records them.
func TestRearrangedWithGrownJump(t *testing.T) {
	const nowhere = 0x80000000
	p := sample(512)
	p.FromOriginal = [][2]uint32{{0x1010, 0x5000}, {0x1014, 0x5007}, {0x1030, nowhere}}
	p.ToOriginal = [][2]uint32{{0x5000, 0x1010}, {0x5004, 0x1012}, {0x5006, 0x1012}, {0x5007, 0x1014}, {0x5023, nowhere}}
	const jump = "[{outer {a.c 2}}]"
	expect(t, p.File(), map[uint32]string{
		0x5003: jump, 0x5004: jump, 0x5006: jump, 0x5007: "[{inlined {a.c 10}} {outer {a.c 2}}]", 0x5023: "",
	})
	var ranges []symbol.Range
	for function, err := range synth.Must(parse(p.File())).Functions() {
		ranges = append(ranges, synth.Must(function, err).Range)
	}
	if want := []symbol.Range{{Begin: 0x5000, End: 0x5023}}; !slices.Equal(ranges, want) {
		t.Errorf("the functions are at %x, want %x", ranges, want)
	}
}

func TestBadOMAP(t *testing.T) {
	p := sample(512)
	p.ToOriginal = [][2]uint32{{0x5000, 0x1010}}
	if _, err := parse(p.File()); err == nil || !strings.Contains(err.Error(), "only one of the two OMAP tables") {
		t.Errorf("with one table: %v", err)
	}
	p.FromOriginal = [][2]uint32{{0x1010, 0x5000}}
	for i := range uint32(1 << 14) {
		p.ToOriginal = append(p.ToOriginal, [2]uint32{0x5001 + i, 0x1010})
	}
	_, err := synth.Must(parse(p.File())).FunctionAt(0x5000)
	if err == nil || !strings.Contains(err.Error(), "more than 16384 OMAP blocks") {
		t.Errorf("with too many blocks: %v", err)
	}
}

func TestHiddenLines(t *testing.T) {
	p := sample(512)
	p.Lines = synth.Subsection(0xf2, 0x10, uint16(1), uint16(0), 0x20, 0, 4, 44, 0, 0xf00f00, 1, 7, 2, 0xfeefee, 3, 9)
	expect(t, p.File(), map[uint32]string{
		0x1010: "[{outer {a.c 0}}]", 0x1012: "[{outer {a.c 7}}]", 0x1013: "[{outer {a.c 9}}]",
	})
}

func TestInlinedFinally(t *testing.T) {
	data := bytes.Replace(sample(512).File(), []byte("inlined"), make([]byte, 7), 1)
	if got := synth.Must(synth.Must(parse(data)).FunctionAt(0x1014)).Frames(0x1014)[0].Name; got != "__finally" {
		t.Errorf("got %q", got)
	}
}

func TestParameters(t *testing.T) {
	const pointer, reference, isConst = 0x1000c, 0x1002c, 1 << 10
	p := sample(512)
	p.Types = slices.Concat(
		synth.Record(0x1505, uint16(0), uint16(0x80), 0, 0, 0, uint16(0), "C\x00"), // 0x1000
		synth.Record(0x1001, 0x1000, uint16(1)),
		synth.Record(0x1002, 0x1001, pointer|isConst),
		synth.Record(0x1002, 0x1001, reference),
		synth.Record(0x1201, 3, 0x1003, 0x670, 0x23), // 0x1004
		synth.Record(0x1009, 3, 0x1000, 0x1002, 0, 0x1004, 0),
		synth.Record(0x1201, 0),
		synth.Record(0x1008, 0x74, 0, 0x1006),
		synth.Record(0x1002, 0x1007, pointer), // 0x1008
		synth.Record(0x1201, 2, 0x1008, 0x1002),
		synth.Record(0x1008, 3, 0, 0x1009),
		synth.Record(0x1002, 0x100d, pointer),
		synth.Record(0x1201, 2, 0x100b, 0x100b), // 0x100c
		synth.Record(0x1008, 3, 0, 0x100c))
	f := synth.Must(parse(p.File()))
	for index, want := range map[uint32]string{
		0: "", 0x1000: "", 0x1007: "()",
		0x1005: "(C const&, char*, unsigned long long) const",
		0x100a: "(int (*)(), C const* const)",
	} {
		if got := f.parameters(index); got != want {
			t.Errorf("type %#x: %q, want %q", index, got, want)
		}
	}
	if got := f.parameters(0x100d); len(got) > 32<<10 {
		t.Errorf("a type that holds itself takes %d bytes", len(got))
	}
}

func TestOnlyOverloadsGetParameters(t *testing.T) {
	p := sample(512)
	p.Types = slices.Concat(synth.Record(0x1201, 1, 0x74), synth.Record(0x1008, 3, 0, 0x1000),
		synth.Record(0x1201, 1, 0x70), synth.Record(0x1008, 3, 0, 0x1002))
	p.Symbols, p.Lines = nil, nil
	var references, entries []byte
	// Names that differ in case share a bucket.
	for i, name := range []string{"f\x00", "f\x00", "F\x00"} {
		entries = synth.Bytes(entries, len(references)+1, 1)
		references = synth.Bytes(references, synth.Record(0x1125, 0, 4+len(p.Symbols), uint16(1), name))
		p.Symbols = synth.Bytes(p.Symbols,
			synth.Record(0x1110, 0, 0, 0, 8, 0, 0, 0x1001+i%2*2, 8*i, uint16(1), uint8(0), name), synth.Record(6))
	}
	var bitmap [516]byte
	bucket := hashName("f") % 4096
	bitmap[bucket/8] = 1 << (bucket % 8)
	p.Globals, p.GlobalHash = references, synth.Bytes(-1, 0xf12f091a, len(entries), len(bitmap)+4, entries, bitmap, 0)
	expect(t, p.File(), map[uint32]string{0x1000: "[{f(int) { 0}}]", 0x1008: "[{f(char) { 0}}]", 0x1010: "[{F { 0}}]"})
}

func TestInnerLocalHidesOuter(t *testing.T) {
	at := func(depth, level int, isParameter bool) *placedLocal {
		v := &placedLocal{local: &local{block: &block{depth: depth, level: level}}}
		v.Name, v.Parameter = "x", isParameter
		return v
	}
	parameter, outer, inner, inlined := at(0, 0, true), at(1, 0, false), at(2, 0, false), at(3, 1, false)
	got := withoutHidden([]*placedLocal{parameter, outer, inner, inlined})
	if !slices.Equal(got, []*placedLocal{parameter, inner, inlined}) {
		t.Errorf("got %v", got)
	}
}
