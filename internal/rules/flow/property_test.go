package flow_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

var errLost = errors.New("a register is lost")

// check applies a rule to a machine, and compares the outcome with the machine at the function's entry.
func check(r *rule.Rule, now, entry *machine) error {
	cfa := now.at(r.Frame.Base, int(r.Frame.Offset))
	if r.Frame.Indirect {
		cfa = now.stack[cfa] + uint64(r.Frame.Addend)
	}
	if want := entry.regs[rsp] + 8; cfa != want || r.Machine {
		return fmt.Errorf("the frame address is %#x, and not %#x", cfa, want)
	}
	var lost error
	for _, reg := range preserved {
		low, high := now.regs[reg], now.upper[reg]
		if save, moved := r.Find(reg); moved {
			at := cfa + uint64(save.Offset)
			if save.Base != rule.CFA {
				at = now.at(save.Base, int(save.Offset))
			}
			switch {
			case save.Where == rule.Lost:
				lost = errLost
				continue
			case save.Where == rule.InRegister:
				low, high = at, now.upper[save.Base]
			case at < now.regs[rsp]:
				return fmt.Errorf("%s lies below rsp, where anything may overwrite it", reg)
			default:
				low, high = now.stack[at], now.stack[at+8]
			}
		}
		if low != entry.regs[reg] || (reg >= xdata.XMM0 && high != entry.upper[reg]) {
			return fmt.Errorf("%s is wrong", reg)
		}
	}
	return lost
}

// execute runs a function once, and calls visit before each instruction.
func execute(g *generator, visit func(now, entry *machine)) {
	m := machine{rip: synth.CodeAt, stack: map[uint64]uint64{}, random: g.random}
	for reg := range xdata.XMM15 + 1 {
		m.scramble(reg)
	}
	m.regs[rsp] = synth.StackAt + 16*g.random.Uint64N(4)
	m.push(synth.Base + elsewhere)
	entry := m
	for m.rip != elsewhere {
		visit(&m, &entry)
		g.effects[m.rip](&m)
	}
}

// A direction is one of the two ways to find rules. It leaves out what it does not claim to know.
type direction struct {
	name      string
	functions uint64
	// wholePercent is how many of the executed instructions must get a rule in which nothing is lost.
	wholePercent int
	rules        func(t *testing.T, a *flow.Analysis, g *generator) map[uint32]*rule.Rule
}

func rulesFromEntry(t *testing.T, a *flow.Analysis, g *generator) map[uint32]*rule.Rule {
	follow(t, a, g.link())
	rules := map[uint32]*rule.Rule{}
	for n, s := range a.All() {
		if r := new(rule.Rule); s.Rule(r) {
			rules[n.RVA] = r
		}
	}
	return rules
}

func rulesFromExits(_ *testing.T, a *flow.Analysis, g *generator) map[uint32]*rule.Rule {
	p, rules := g.link(), map[uint32]*rule.Rule{}
	for rva := range g.effects {
		// A run that starts within a prolog cannot know that two registers point into one frame.
		// It then misses a save through one of them that is reloaded through the other.
		betweenAliases := rva < g.pushesAt || (rva < g.bodyAt && g.shape == frameRegister)
		if betweenAliases && rva != synth.CodeAt {
			continue
		}
		if r := new(rule.Rule); a.ToExit(p, rva, tailCall, r) == flow.Proven {
			rules[rva] = r
		}
	}
	return rules
}

func TestRulesAreTrueOfGeneratedFunctions(t *testing.T) {
	const runs = 4
	for _, d := range []direction{
		{"from the entry", 600, 100, rulesFromEntry},
		// The rest are in prologs, in the dispatch of switches, or before calls that do not return.
		{"from the exits", 200, 80, rulesFromExits},
	} {
		t.Run(d.name, func(t *testing.T) {
			var a flow.Analysis
			executed, whole := 0, 0
			for seed := range d.functions {
				g := generate(rand.New(rand.NewPCG(seed, 0)))
				rules := d.rules(t, &a, g)
				for range runs {
					execute(g, func(now, entry *machine) {
						executed++
						r := rules[now.rip]
						if r == nil {
							return
						}
						err := check(r, now, entry)
						if err == nil {
							whole++
						} else if !errors.Is(err, errLost) {
							t.Fatalf("seed %d, offset %#x: by %s, %v\n% x", seed, now.rip-synth.CodeAt, r, err, g.code)
						}
					})
				}
			}
			t.Logf("%d of %d executed instructions have a whole rule", whole, executed)
			if 100*whole < d.wholePercent*executed {
				t.Errorf("fewer than %d%% do", d.wholePercent)
			}
		})
	}
}
