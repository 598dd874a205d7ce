package flow_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestFromAFrameThatIsGiven(t *testing.T) {
	l := parse(`
		48 83 c4 20    | add rsp, 0x20           | cfa=rsp+0x40 rbx=[cfa-0x18] rbp=[cfa-0x10] xmm6=[cfa]
		0f 10 75 10    | movups xmm6, [rbp+0x10] | cfa=rsp+0x20 rbx=[cfa-0x18] rbp=[cfa-0x10] xmm6=[cfa]
		48 8b 5d f8    | mov rbx, [rbp-8]        | cfa=rsp+0x20 rbx=[cfa-0x18] rbp=[cfa-0x10]
		c9             | leave                   | cfa=rsp+0x20 rbp=[cfa-0x10]
		c3             | ret                     | cfa=rsp+0x8 (returns)`)
	var a flow.Analysis
	r := frame(rbp, 0x10, rule.Save{Reg: xdata.RBX, Base: rbp, Offset: -8}, saved(rbp, -0x10), saved(xdata.XMM6, 0))
	if err := a.FromEntry(l, synth.CodeAt, r, 0x40); err != nil {
		t.Fatal(err)
	}
	expectRules(t, &a, l)
}

func TestToExitGoesOnWithTheRuleBeyond(t *testing.T) {
	l := parse(`
		5e    | pop rsi
		eb 00 | jmp other
		place elsewhere
		90    | other: nop`)
	for _, test := range []struct {
		beyond *rule.Rule
		want   string
	}{
		{frame(rsp, 0x20, rule.Save{Reg: xdata.RBX, Base: rsp, Offset: 8}), "cfa=rsp+0x28 rbx=[cfa-0x18] rsi=[cfa-0x28]"},
		{frame(rbp, 0x10, rule.Save{Reg: rbp, Base: rbp}), "cfa=rbp+0x10 rbp=[cfa-0x10] rsi=[rsp]"},
		{nil, ""},
	} {
		var r rule.Rule
		evidence := new(flow.Analysis).ToExit(l, synth.CodeAt, func(rva uint32) *rule.Rule {
			if rva != l.label("other") {
				t.Errorf("the rule at %#x is asked for", rva)
			}
			return test.beyond
		}, &r)
		if (evidence == flow.Proven) != (test.beyond != nil) || (test.beyond != nil && r.String() != test.want) {
			t.Errorf("%s %s, want %s", evidenceNames[evidence], &r, test.want)
		}
	}
}

func TestToExitAppliesTheLastInstruction(t *testing.T) {
	var r rule.Rule
	evidence := new(flow.Analysis).ToExit(oneFunction(synth.Hex("5b")), synth.CodeAt, tailCall, &r) // pop rbx
	if evidence != flow.Proven || r.String() != "cfa=rsp+0x10 rbx=[cfa-0x10]" {
		t.Error(evidenceNames[evidence], &r)
	}
}

func TestSuccessorAndTarget(t *testing.T) {
	l := parse(`
		e8 00 01 00 00 | first: call callee
		74 02          | equal: jz jump
		77 00          | above: ja jump
		eb 01          | jump: jmp last
		cc             | gap: int3
		eb 70          | last: jmp callee`)
	var a flow.Analysis
	follow(t, &a, l)
	for name, want := range map[string]*flow.Node{
		"first": a.At(l.label("equal")), "equal": nil, "above": nil, "jump": a.At(l.label("last")), "last": nil,
	} {
		if got := a.Successor(a.At(l.label(name))); got != want {
			t.Errorf("%s is followed by %v", name, got)
		}
	}
	if got := a.At(synth.CodeAt).Target(); got != synth.CodeAt+0x105 {
		t.Errorf("the call goes to %#x", got)
	}
	if a.At(synth.CodeAt+1) != nil || a.At(0) != nil {
		t.Error("At finds an instruction where none starts")
	}
}

func TestGoesOn(t *testing.T) {
	for exit, want := range map[flow.Exit]bool{
		flow.Returns: true, flow.Leaves: true, flow.Unresolved: true,
		flow.Stays: false, flow.NoReturn: false, flow.Undecodable: false,
	} {
		if exit.GoesOn() != want {
			t.Errorf("%q: %t", exitNames[exit], !want)
		}
	}
}

// A pieces is a program whose bytes are at hand one at a time, as a dump may hold them.
type pieces struct{ *program }

func (p pieces) Bytes(rva uint32) []byte {
	code := p.program.Bytes(rva)
	return code[:min(1, len(code))]
}

func TestCodeInPieces(t *testing.T) {
	l := parse(`
		50 | push rax | cfa=rsp+0x8
		59 | pop rcx  | cfa=rsp+0x10
		c3 | ret      | cfa=rsp+0x8 (returns)`)
	var a flow.Analysis
	follow(t, &a, pieces{&l.program})
	expectRules(t, &a, l)
}

func TestWorkIsCounted(t *testing.T) {
	var a flow.Analysis
	for range 3 {
		follow(t, &a, oneFunction(synth.Hex("50 58 c3")))
	}
	if a.Steps != 3 || a.Work != 6 {
		t.Errorf("%d steps, after %d", a.Steps, a.Work)
	}
}

// repeated returns a function of a start, an instruction many times over, and a ret.
func repeated(start, instruction string, times int) *program {
	return oneFunction(slices.Concat(synth.Hex(start), bytes.Repeat(synth.Hex(instruction), times), synth.Hex("c3")))
}

func TestLimits(t *testing.T) {
	huge := flow.Place{Begin: synth.CodeAt + 2, End: 1 << 31, Relation: flow.Own}
	jumpsToHuge := oneFunction(synth.Hex("eb 00"))
	jumpsToHuge.places = append(jumpsToHuge.places, huge)
	huge.Begin = synth.CodeAt
	var a flow.Analysis
	for name, p := range map[string]*program{
		"a huge function":        {places: []flow.Place{huge}},
		"a jump to a huge place": jumpsToHuge,
		"many branches":          repeated("", "74 00", 1<<15+1),
	} {
		if err := a.FromEntry(p, synth.CodeAt, frame(rsp, 8), 8); !errors.Is(err, flow.ErrTooLarge) || a.Err() == nil {
			t.Errorf("%s: %v", name, err)
		}
		follow(t, &a, repeated("", "74 00", 1000)) // the next run is whole
	}
}

func TestToExitThatIsCutOff(t *testing.T) {
	for start, want := range map[string]flow.Evidence{
		"":            flow.NoEvidence,
		"74 01 c3":    flow.Proven,   // jz on; ret; on:
		"74 02 ff e0": flow.Doubtful, // jz on; jmp rax; on:
	} {
		var r rule.Rule
		if got := new(flow.Analysis).ToExit(repeated(start, "90", 1<<16), synth.CodeAt, tailCall, &r); got != want {
			t.Errorf("%s: %s, want %s", start, evidenceNames[got], evidenceNames[want])
		}
	}
}

// Only so many slots are tracked, and values that give no rule must not use them up.
func TestWorthlessStoresCrowdOutNoSave(t *testing.T) {
	for name, fill := range map[string]func(a *assembler){
		"constants":           func(a *assembler) { a.moveImmediate(rax, 0) },
		"changed arguments":   func(a *assembler) { a.lea(rax, rcx, 1) },
		"addresses of locals": func(a *assembler) { a.lea(rax, rsp, 8) },
	} {
		a := assembler{effects: map[uint32]func(*machine){}}
		a.subRSP(0x1000)
		fill(&a)
		for i := range 100 {
			a.store(rsp, 8*i, rax)
		}
		a.push(xdata.RBX)
		s := stateAfter(t, new(flow.Analysis), hex.EncodeToString(a.code))
		if got := s.Locate(xdata.RBX); got != saved(xdata.RBX, -0x1010) {
			t.Errorf("after %s, rbx is at %s", name, got)
		}
	}
}
