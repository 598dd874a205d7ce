package resolve

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestEqualFramesShareOneResult(t *testing.T) {
	var image synth.Image
	first := image.Add(prolog+"90"+epilog, pushAndAlloc)
	second := image.Add(prolog+"90 90"+epilog, pushAndAlloc)
	withHandler := image.Add(prolog+"90"+epilog, "09 05 02 00 05 32 01 30", 0x1234)
	rules := New(&image)
	const body = 5
	at := func(entry xdata.Function, offset uint32) *Shared { return rules.TheShortWay(entry.Begin+offset, false) }
	if at(first, body) != at(second, body) || at(first, 1) != at(second, 1) {
		t.Error("equal frames have results of their own")
	}
	if at(first, body).HandlerFlags != 0 || at(withHandler, body).HandlerFlags != xdata.FlagExceptionHandler {
		t.Error("a handler is shared")
	}
}

func TestResultsWithOneDigestStayApart(t *testing.T) {
	for name, other := range map[string]Result{
		"rule":        {Rule: rule.Leaf()},
		"depth":       {Depth: 8},
		"establisher": {Establisher: rule.Frame{Base: xdata.RBP}},
		"handler":     {HandlerFlags: xdata.FlagUnwindHandler},
	} {
		rules, impostor := New(&synth.Image{}), &Shared{}
		rules.shared[other.digest()] = impostor
		if rules.share(&other) == impostor {
			t.Errorf("results are shared that differ in the %s", name)
		}
	}
}

func TestSharedResultsAreKeptWithinABound(t *testing.T) {
	rules := New(&synth.Image{})
	for depth := range int64(maxShared + 1) {
		rules.share(&Result{Depth: depth})
	}
	if len(rules.shared) != 1 {
		t.Errorf("%d results are kept", len(rules.shared))
	}
}
