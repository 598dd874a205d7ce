package flow_test

import (
	"cmp"
	"os"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// A listing is a small program, with what is expected at each of its instructions. It is written as
//
//	== a name
//	# a comment
//	53 | push rbx | cfa=rsp+0x8
//	place detached
//	c3 | done: ret | (returns)
//
// The code starts at synth.CodeAt, in a place of the function's own, and "place" starts another.
// "trust alignment" sets Analysis.TrustAlignment. An empty expectation repeats the one above, and
// "*" accepts any. In the assembly text, callee, chkstk and abort lie outside the listing.
type listing struct {
	program
	name           string
	lines          []line
	trustAlignment bool
}

type line struct {
	rva              uint32
	text, want, exit string
}

// A program is bytes at synth.CodeAt, divided into places.
type program struct {
	code   []byte
	places []flow.Place
}

func oneFunction(code []byte) *program {
	return &program{code, []flow.Place{{Begin: synth.CodeAt, End: synth.CodeAt + uint32(len(code)), Relation: flow.Own}}}
}

func (p *program) ImageBase() uint64 { return synth.Base }

func (p *program) Bytes(rva uint32) []byte {
	if rva-synth.CodeAt >= uint32(len(p.code)) {
		return nil
	}
	return p.code[rva-synth.CodeAt:]
}

func (p *program) Place(rva uint32) flow.Place {
	for _, place := range p.places {
		if place.Begin <= rva && rva < place.End {
			return place
		}
	}
	return flow.Place{Begin: rva, End: rva + 1, Relation: flow.Elsewhere}
}

var relations = map[string]flow.Relation{
	"own": flow.Own, "detached": flow.Detached, "shared": flow.Shared,
	"unlisted": flow.Unlisted, "elsewhere": flow.Elsewhere,
}

func parse(text string) *listing {
	l := &listing{program: *oneFunction(nil)}
	want := ""
	for row := range strings.SplitSeq(text, "\n") {
		row = strings.TrimSpace(row)
		rva := synth.CodeAt + uint32(len(l.code))
		keyword, rest, _ := strings.Cut(row, " ")
		switch keyword {
		case "", "#":
		case "==":
			l.name = rest
		case "trust":
			l.trustAlignment = true
		case "place":
			l.places = append(l.places, flow.Place{Begin: rva, End: rva, Relation: relations[rest]})
		default:
			columns := append(strings.Split(row, "|"), "")
			expected, exit, _ := strings.Cut(columns[2], "(")
			want = cmp.Or(strings.TrimSpace(expected), want)
			l.lines = append(l.lines, line{rva, strings.TrimSpace(columns[1]), want, strings.TrimSuffix(exit, ")")})
			l.code = append(l.code, synth.Hex(columns[0])...)
			l.places[len(l.places)-1].End = synth.CodeAt + uint32(len(l.code))
		}
	}
	return l
}

func (l *listing) label(name string) uint32 {
	for _, line := range l.lines {
		if strings.HasPrefix(line.text, name+":") {
			return line.rva
		}
	}
	panic("no label " + name)
}

// eachListing runs a test for each listing of a file in testdata.
func eachListing(t *testing.T, file string, test func(*testing.T, *listing)) {
	t.Helper()
	content := strings.ReplaceAll(string(synth.Must(os.ReadFile("testdata/"+file))), "\r", "")
	for text := range strings.SplitSeq(content, "\n\n") {
		l := parse(text)
		t.Run(l.name, func(t *testing.T) { test(t, l) })
	}
}

// follow analyses a program from its first instruction, which a call has reached.
func follow(t *testing.T, a *flow.Analysis, p flow.Program) {
	t.Helper()
	leaf := rule.Leaf()
	if err := a.FromEntry(p, synth.CodeAt, &leaf, 8); err != nil {
		t.Fatal(err)
	}
}

var exitNames = map[flow.Exit]string{
	flow.Returns: "returns", flow.Leaves: "leaves", flow.Unresolved: "unresolved",
	flow.NoReturn: "no return", flow.Undecodable: "undecodable",
}

// expectRules compares an analysis with a listing, in which "-" marks what is not reached.
func expectRules(t *testing.T, a *flow.Analysis, l *listing) {
	t.Helper()
	rules, exits := map[uint32]string{}, map[uint32]string{}
	for n, s := range a.All() {
		if rules[n.RVA] != "" {
			t.Errorf("%#x is yielded twice", n.RVA)
		}
		rules[n.RVA], exits[n.RVA] = "unknown", exitNames[n.Exit]
		var r rule.Rule
		if s.Rule(&r) {
			rules[n.RVA] = r.String()
		}
	}
	for _, line := range l.lines {
		if got := cmp.Or(rules[line.rva], "-"); got != line.want && line.want != "*" {
			t.Errorf("%#x %s: %s, want %s", line.rva, line.text, got, line.want)
		}
		if exits[line.rva] != line.exit {
			t.Errorf("%#x %s: the exit is %q, want %q", line.rva, line.text, exits[line.rva], line.exit)
		}
		if n := a.At(line.rva); (n != nil) != (rules[line.rva] != "") || (n != nil && n.RVA != line.rva) {
			t.Errorf("%#x %s: At gives %v", line.rva, line.text, n)
		}
		delete(rules, line.rva)
	}
	for rva := range rules {
		t.Errorf("%#x was reached, but starts no instruction", rva)
	}
}

func TestFromEntry(t *testing.T) {
	var a flow.Analysis // shared, since no run may show in the next
	for _, file := range []string{"frames.txt", "paths.txt", "switches.txt"} {
		eachListing(t, file, func(t *testing.T, l *listing) {
			a.TrustAlignment = l.trustAlignment
			follow(t, &a, l)
			expectRules(t, &a, l)
		})
	}
}

var evidenceNames = map[flow.Evidence]string{
	flow.NoEvidence: "none", flow.Doubtful: "doubtful", flow.Dispatches: "dispatches", flow.Proven: "proven",
}

// tailCall says that each jump to other code goes to the start of a function.
func tailCall(uint32) *rule.Rule { return new(rule.Leaf()) }

// An expectation in exits.txt is the evidence, and then the rule unless the code leaves that open.
func TestToExit(t *testing.T) {
	var a flow.Analysis
	eachListing(t, "exits.txt", func(t *testing.T, l *listing) {
		for _, line := range l.lines {
			var r rule.Rule
			got := evidenceNames[a.ToExit(l, line.rva, tailCall, &r)]
			if strings.Contains(line.want, " ") {
				got += " " + r.String()
			}
			if got != line.want && line.want != "*" {
				t.Errorf("%#x %s: %s, want %s", line.rva, line.text, got, line.want)
			}
		}
	})
}
