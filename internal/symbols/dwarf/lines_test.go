package dwarf

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// The start of a header: lines go from -5 to 8, and 0x0e is the first special opcode. Opcode 13 has two operands.
const lineParameters = "01 01 fb 0e 0e 00 01 01 01 01 00 00 00 01 00 00 01 02"

// lineTableOf returns one of version 2 with the files a.c and b.c.
func lineTableOf(program string) []byte {
	header := synth.Bytes(synth.Hex(lineParameters+"00"), "a.c\x00\x00\x00\x00b.c\x00\x00\x00\x00\x00")
	table := synth.Bytes(uint16(2), len(header), header, synth.Hex(program))
	return synth.Bytes(len(table), table)
}

func setAddress(offset uint64) string { return fmt.Sprintf(" 00 09 02 %x ", synth.Bytes(start+offset)) }

// linesIn returns the lines of the test's function, as "begin-end file:line".
func linesIn(table []byte) (string, error) {
	sections := sectionsOf(4, "GNU C", nil, function())
	sections["line"] = table
	f, err := dataOf(sections).FunctionAt(synth.CodeAt)
	var lines []string
	for _, l := range f.Lines {
		lines = append(lines, fmt.Sprintf("%d-%d %s:%d", l.Begin-synth.CodeAt, l.End-synth.CodeAt, l.File, l.Line))
	}
	return strings.Join(lines, ", "), err
}

func TestLinePrograms(t *testing.T) {
	const end = " 00 01 01"
	first := setAddress(0) + "01 "
	for name, c := range map[string]struct{ program, want, err string }{
		"special opcodes":  {first + "31 2d 02 01" + end, "0-2 a.c:1, 2-4 a.c:3, 4-5 a.c:1", ""},
		"a line goes back": {first + "03 c8 01 2f 03 b8 7e 21 02 01" + end, "0-2 a.c:1, 2-3 a.c:201, 3-4 a.c:1", ""},
		"another file":     {first + "04 02 2f 02 01" + end, "0-2 a.c:1, 2-3 b.c:1", ""},
		"no such file":     {first + "04 03 2f 02 01" + end, "0-2 a.c:1", ""},
		"fixed advances":   {first + "08 09 03 00" + end, "0-20 a.c:1", ""},
		"unknown opcodes":  {first + "0d 81 01 02 00 03 80 01 01 02 04" + end, "0-4 a.c:1", ""},
		"two sequences": {
			setAddress(8) + "04 02 16 02 01" + end + first + "02 02" + end, "0-2 a.c:1, 8-9 b.c:4", "",
		},
		"an address that falls": {
			setAddress(8) + "01 21" + setAddress(2) + "14 02 01" + end, "2-3 a.c:2, 8-9 a.c:1", "",
		},
		"more rows than a stretch has": {
			first + strings.Repeat("14 ", 2*rowsInAStretch) + "2f 02 01" + end, "0-2 a.c:129, 2-3 a.c:129", "",
		},
		"cut short":         {first + "2f 02 81", "0-2 a.c:1", "cut short"},
		"a short operation": {first + "2f 00 08 02 00 00 00 00 00 00 00 01 21" + end, "0-2 a.c:1", "needs more"},
		"a late file":       {first + "00 06 03 63 00 00 00 00 02 01" + end, "0-1 a.c:1", "defines a file"},
	} {
		got, err := linesIn(lineTableOf(c.program))
		if got != c.want || (err == nil) != (c.err == "") || !strings.Contains(fmt.Sprint(err), c.err) {
			t.Errorf("%s: got %q, %v; want %q, %q", name, got, err, c.want, c.err)
		}
	}
}

func TestTheCountsOfALineHeaderAreChecked(t *testing.T) {
	const folder, file = "01 01 08 01 2f 00 ", "01 01 08 02 61 00 62 00" // each list has one form, a string
	for lists, want := range map[string]string{
		folder + file:                         "0-4 b:1",
		"01 01 08 ff ff ff ff 7f 2f 00":       "counts 34359738367 folders",
		folder + "01 01 08 ff ff ff ff 7f 00": "counts 34359738367 files",
		folder + "00 ff ff ff ff 7f":          "counts 34359738367 files, and holds 0",
		folder + "01 01 16 01 00":             "unknown form 0x16",
	} {
		header := synth.Hex("01 " + lineParameters + lists)
		table := synth.Bytes(uint16(5), uint16(8), len(header), header, synth.Hex(setAddress(0)+"01 02 04 00 01 01"))
		if got, err := linesIn(synth.Bytes(len(table), table)); !strings.Contains(fmt.Sprint(got, err), want) {
			t.Errorf("%s: got %q, %v; want %q", lists, got, err, want)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add(lineTableOf(setAddress(0) + "01 31 04 02 2d 02 01 00 01 01"))
	f.Fuzz(func(t *testing.T, table []byte) {
		sections := sectionsOf(4, "GNU C", nil, function())
		sections["line"] = table
		found, _ := dataOf(sections).FunctionAt(synth.CodeAt)
		if found == nil {
			return // debug/dwarf has panicked, which is an error
		}
		last := symbol.Range{Begin: found.Begin}
		for _, line := range found.Lines {
			if line.Begin < last.Begin || line.Begin >= line.End || line.End > found.End {
				t.Fatalf("the line %v follows %v in %v", line, last, found.Range)
			}
			last = line.Range
		}
	})
}
