package repair

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// A program is code, and the plan for it. Each file in testdata has those for the source file of its name, with
// an empty line between them. Addresses are hexadecimal offsets in the code.
//
//	== TEXT           the name
//	53 *2 | TEXT      bytes of code, perhaps repeated
//	entry 0-5: BYTES  an entry that it has, with the record
//	fault 0           a function to repair; without this or a search, the one at 0
//	malformed 0       the same, with a fault of form
//	search 0-20       where to look for functions
//	documented        documented forms only
//	go                Go's linker has made the image
//	> TEXT            a line of the plan; records are shown without their padding
//	at 3: RULE        what Windows does there after the repair; any entries that have this effect will do
type program struct {
	name    string
	image   synth.Image
	faults  []Fault
	options Options
	byGo    bool
	want    []string
	rules   map[uint32]string
}

func rangeOf(text string) Range {
	var r Range
	_, _ = fmt.Sscanf(text, "%x-%x", &r.Begin, &r.End) // the end may be absent
	return Range{Begin: synth.CodeAt + r.Begin, End: synth.CodeAt + r.End}
}

func parse(text string) *program {
	p := &program{rules: map[uint32]string{}}
	for line := range strings.SplitSeq(text, "\n") {
		keyword, rest, _ := strings.Cut(line, " ")
		switch keyword {
		case "":
		case "==":
			p.name = rest
		case "entry":
			place, record, _ := strings.Cut(rest, ":")
			r, info := rangeOf(place), p.image.AddData(synth.Hex(record))
			p.image.Table = append(p.image.Table, xdata.Function{Begin: r.Begin, End: r.End, UnwindInfo: info})
		case "fault", "malformed":
			p.faults = append(p.faults, Fault{Function: rangeOf(rest).Begin, OfForm: keyword == "malformed"})
		case "search":
			p.options.Search = append(p.options.Search, rangeOf(rest))
		case "documented":
			p.options.DocumentedOnly = true
		case "go":
			p.byGo = true
		case "at":
			place, rule, _ := strings.Cut(rest, ": ")
			p.rules[rangeOf(place).Begin] = rule
		case ">":
			p.want = append(p.want, rest)
		default:
			code, _, _ := strings.Cut(line, "|")
			count := 1
			if repeated, times, found := strings.Cut(code, "*"); found {
				code = repeated
				synth.Must(fmt.Sscan(times, &count))
			}
			p.image.AddCode(strings.Repeat(code, count))
		}
	}
	if p.faults == nil && p.options.Search == nil {
		p.faults = []Fault{{Function: synth.CodeAt}}
	}
	return p
}

// forEachProgram runs a subtest for each program in testdata.
func forEachProgram(t *testing.T, test func(*testing.T, *program)) {
	for _, path := range synth.Must(filepath.Glob("testdata/*.txt")) {
		content := strings.ReplaceAll(string(synth.Must(os.ReadFile(path))), "\r", "")
		for text := range strings.SplitSeq(content, "\n\n") {
			p := parse(text)
			t.Run(filepath.Base(path)+"/"+p.name, func(t *testing.T) { test(t, p) })
		}
	}
}

func (p *program) table() *table.Table {
	file := p.image.File()
	if p.byGo {
		file = bytes.Replace(file, []byte(".rdata\x00"), []byte(".symtab"), 1)
	}
	return table.Sorted(synth.Must(pecoff.Parse(file)))
}

func (p *program) plan() *Plan { return Make(p.table(), p.faults, p.options) }

// apply carries out a plan, and returns what it did in words.
func (p *program) apply(t *testing.T, plan *Plan) []string {
	var lines []string
	for _, r := range plan.Repairs {
		for _, old := range r.Remove {
			lines = append(lines, fmt.Sprintf("remove %x", old.Begin-synth.CodeAt))
			p.image.Table = slices.DeleteFunc(p.image.Table, func(e xdata.Function) bool { return e == old })
		}
		data, entries, err := r.Encode(p.image.Data, synth.DataAt)
		if err != nil {
			t.Fatal(err)
		}
		p.image.Data, p.image.Table = data, append(p.image.Table, entries...)
		for _, e := range entries {
			if len(p.rules) == 0 {
				lines = append(lines, p.describe(e))
			}
		}
		if r.Forms != 0 {
			lines = append(lines, "uses "+strings.Join(r.Forms.Names(), ", "))
		}
	}
	for _, left := range plan.Left {
		function, address := left.Function-synth.CodeAt, left.Address-synth.CodeAt
		line := fmt.Sprintf("left %x at %x: %s", function, address, left.Reason)
		if left.Unchecked {
			line += " (unchecked)"
		}
		lines = append(lines, line)
	}
	return lines
}

func (p *program) describe(e xdata.Function) string {
	const headerSize, chainedFlag = 4, 0x20
	record := p.image.Bytes(e.UnwindInfo)
	size := headerSize + 2*int(record[2])
	line := fmt.Sprintf("%x-%x: % x", e.Begin-synth.CodeAt, e.End-synth.CodeAt, record[:size])
	if record[0]&chainedFlag != 0 {
		parent, _ := xdata.DecodeFunction(record[size+size%4:])
		line += " in " + p.describe(parent)
	}
	return line
}

// ruleAt returns what Windows does at an address that has an entry.
func ruleAt(t *table.Table, rva uint32) string {
	entry, listed := t.Lookup(rva)
	var fragment table.Fragment
	if !listed || fragment.Load(t, entry) != nil {
		return "no entry"
	}
	return synth.Must(fragment.At(rva)).String()
}

func TestPlans(t *testing.T) {
	forEachProgram(t, func(t *testing.T, p *program) {
		if got := p.apply(t, p.plan()); !slices.Equal(got, p.want) {
			t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(p.want, "\n"))
		}
		for rva, want := range p.rules {
			if got := ruleAt(p.table(), rva); got != want {
				t.Errorf("at %x: got %s, want %s", rva-synth.CodeAt, got, want)
			}
		}
		for i := range p.faults {
			p.faults[i].OfForm = false
		}
		if again := p.plan(); len(again.Repairs) > 0 {
			t.Errorf("a second plan has %q", p.apply(t, again))
		}
	})
}

func TestEncodeAlignsRecordsAndRefusesWhatNoneCanHold(t *testing.T) {
	r := Repair{Add: []Entry{{Range: Range{Begin: 1, End: 2}, Info: xdata.Info{Version: 1}}}}
	data, entries, err := r.Encode([]byte{0xff}, 0x100)
	if err != nil || !slices.Equal(data, synth.Hex("ff 00 00 00 01 00 00 00")) || entries[0].UnwindInfo != 0x104 {
		t.Errorf("got % x, %+v, %v", data, entries, err)
	}
	r.Add[0].Info.PrologSize = 256
	if _, _, err := r.Encode(nil, 0); err == nil {
		t.Error("a prolog of 256 bytes is encoded")
	}
}
