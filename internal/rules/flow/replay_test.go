package flow_test

import (
	"math/rand/v2"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// A verdictAt is what Compare makes of one rule at one instruction, and the depth there.
type verdictAt struct {
	difference flow.Difference
	depth      int64
}

func compareEverywhere(a *flow.Analysis, r *rule.Rule) map[uint32]verdictAt {
	verdicts := map[uint32]verdictAt{}
	for n, s := range a.All() {
		depth, _ := s.Depth(xdata.RSP)
		verdicts[n.RVA] = verdictAt{s.Compare(r), depth}
	}
	return verdicts
}

// tabledRules returns each rule of a run that a table could hold.
func tabledRules(a *flow.Analysis) rule.Set {
	rules := rule.Set{}
	for _, s := range a.All() {
		var r rule.Rule
		if s.Rule(&r) {
			for reg := range flow.Registers(flow.Nonvolatile) {
				if save, saved := s.Saved(reg); saved {
					r.Set(save)
				}
			}
			rules.Add(&r)
		}
	}
	return rules
}

// testShortCuts holds Frame and a Comparer to Compare, and returns how often a rule was true.
func testShortCuts(t *testing.T, a *flow.Analysis, r *rule.Rule, c *flow.Comparer) (held int) {
	t.Helper()
	verdicts := compareEverywhere(a, r)
	c.Reset(r)
	for replay := a.Replay(); replay.Next(); {
		want, frame := verdicts[replay.Node.RVA], replay.Frame(c)
		if (frame != nil) != (want.difference == flow.Difference{}) {
			t.Fatalf("at %#x, Frame of %s is wrong: the difference is %+v", replay.Node.RVA, r, want.difference)
		}
		if frame == nil {
			continue
		}
		held++
		if depth, _ := frame.Depth(xdata.RSP); depth != want.depth {
			t.Fatalf("at %#x, the depth is %d, want %d", replay.Node.RVA, depth, want.depth)
		}
	}
	for n, s := range a.All() {
		if got := c.Compare(s); got != verdicts[n.RVA].difference {
			t.Fatalf("at %#x, %s differs by %+v, want %+v", n.RVA, r, got, verdicts[n.RVA].difference)
		}
	}
	return held
}

func TestShortCutsOfAReplayEqualCompare(t *testing.T) {
	var (
		a    flow.Analysis
		c    flow.Comparer
		held int
	)
	for seed := range uint64(100) {
		follow(t, &a, generate(rand.New(rand.NewPCG(seed, 1))).link())
		for _, r := range tabledRules(&a) {
			held += testShortCuts(t, &a, r, &c)
		}
	}
	if held < 1000 {
		t.Errorf("a rule was true only %d times", held)
	}
}

func TestFrameSeesEachWayOfMakingARuleUntrue(t *testing.T) {
	const prolog = "55 48 89 e5 53" // push rbp; mov rbp, rsp; push rbx
	body := rule.Rule{Frame: rule.Frame{Base: xdata.RBP, Offset: 16}, Saves: []rule.Save{
		{Reg: xdata.RBX, Base: xdata.RBP, Offset: -8}, {Reg: xdata.RBP, Base: xdata.RBP},
	}}
	for text, c := range map[string]struct {
		code string
		held int
	}{
		"xor ebx, ebx":                    {"31 db", 4},
		"push rax":                        {"50", 4},
		"xor esi, esi":                    {"31 f6", 2},
		"xor ebp, ebp":                    {"31 ed", 2},
		"mov dword [rsp], 0":              {"c7 04 24 00 00 00 00", 2},
		"pop rax; call rcx":               {"58 ff d1", 3},
		"push rax; cmp rsp, rbp; jne out": {"50 48 39 ec 75 70", 6},
	} {
		var a flow.Analysis
		follow(t, &a, oneFunction(synth.Hex(prolog+"90"+c.code+"90 cc")))
		if held := testShortCuts(t, &a, &body, new(flow.Comparer)); held != c.held {
			t.Errorf("with %s, the rule is true at %d instructions, want %d", text, held, c.held)
		}
	}
}
