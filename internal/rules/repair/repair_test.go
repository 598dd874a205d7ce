package repair_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// A program is one case of testdata/plans.txt, which explains the notation.
type program struct {
	name    string
	image   synth.Image
	faults  []repair.Fault
	options repair.Options
	want    []string
}

func rangeOf(text string) repair.Range {
	var r repair.Range
	_, _ = fmt.Sscanf(text, "%x-%x", &r.Begin, &r.End) // the end may be absent
	return repair.Range{Begin: synth.CodeAt + r.Begin, End: synth.CodeAt + r.End}
}

func parse(text string) *program {
	p := new(program)
	for line := range strings.SplitSeq(text, "\n") {
		keyword, rest, _ := strings.Cut(line, " ")
		switch keyword {
		case "", "#":
		case "==":
			p.name = rest
		case "entry":
			place, record, _ := strings.Cut(rest, ":")
			r, info := rangeOf(place), p.image.AddData(synth.Hex(record))
			p.image.Table = append(p.image.Table, xdata.Function{Begin: r.Begin, End: r.End, UnwindInfo: info})
		case "fault", "malformed":
			p.faults = append(p.faults, repair.Fault{Function: rangeOf(rest).Begin, OfForm: keyword == "malformed"})
		case "search":
			p.options.Search = append(p.options.Search, rangeOf(rest))
		case "documented":
			p.options.DocumentedOnly = true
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
		p.faults = []repair.Fault{{Function: synth.CodeAt}}
	}
	return p
}

func (p *program) plan() *repair.Plan {
	return repair.Make(table.Sorted(synth.Must(pecoff.Parse(p.image.File()))), p.faults, p.options)
}

// apply carries out a plan, and returns what it did in words.
func (p *program) apply(t *testing.T, plan *repair.Plan) []string {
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
			lines = append(lines, p.describe(e))
		}
		if r.Forms != 0 {
			lines = append(lines, "uses "+strings.Join(r.Forms.Names(), ", "))
		}
	}
	for _, left := range plan.Left {
		function, address := left.Function-synth.CodeAt, left.Address-synth.CodeAt
		lines = append(lines, fmt.Sprintf("left %x at %x: %s", function, address, left.Reason))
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

func TestPlans(t *testing.T) {
	content := strings.ReplaceAll(string(synth.Must(os.ReadFile("testdata/plans.txt"))), "\r", "")
	for _, text := range strings.Split(content, "\n\n")[1:] {
		p := parse(text)
		t.Run(p.name, func(t *testing.T) {
			if got := p.apply(t, p.plan()); !slices.Equal(got, p.want) {
				t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(p.want, "\n"))
			}
			for i := range p.faults {
				p.faults[i].OfForm = false
			}
			if again := p.plan(); len(again.Repairs) > 0 {
				t.Errorf("a second plan has %q", p.apply(t, again))
			}
		})
	}
}

func TestEncodeAlignsRecordsAndRefusesWhatNoneCanHold(t *testing.T) {
	r := repair.Repair{Add: []repair.Entry{{Range: repair.Range{Begin: 1, End: 2}, Info: xdata.Info{Version: 1}}}}
	data, entries, err := r.Encode([]byte{0xff}, 0x100)
	if err != nil || !slices.Equal(data, synth.Hex("ff 00 00 00 01 00 00 00")) || entries[0].UnwindInfo != 0x104 {
		t.Errorf("got % x, %+v, %v", data, entries, err)
	}
	r.Add[0].Info.PrologSize = 256
	if _, _, err := r.Encode(nil, 0); err == nil {
		t.Error("a prolog of 256 bytes is encoded")
	}
}
