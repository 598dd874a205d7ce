package unwind

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestEqualFramesShareOnePlan(t *testing.T) {
	const prolog, epilog, record, body = "53 48 83 ec 20", "48 83 c4 20 5b c3", "01 05 02 00 05 32 01 30", 5
	var image synth.Image
	first, second := image.Add(prolog+"90"+epilog, record), image.Add(prolog+"90 90"+epilog, record)
	m := NewModule(&image)
	for _, offset := range []uint32{1, body} {
		if m.plan(planKey{rva: first.Begin + offset}) != m.plan(planKey{rva: second.Begin + offset}) {
			t.Errorf("at %d, equal frames have plans of their own", offset)
		}
	}
}

func TestResultsWithOneDigestStayApart(t *testing.T) {
	contested := resolve.Result{Contest: resolve.Open}
	for name, change := range map[string]func(*resolve.Result){
		"rule":        func(r *resolve.Result) { r.Machine = true },
		"rival":       func(r *resolve.Result) { r.Rival = rule.Leaf() },
		"contest":     func(r *resolve.Result) { r.Contest = resolve.NoRival },
		"guess":       func(r *resolve.Result) { r.Guess = true },
		"clobbered":   func(r *resolve.Result) { r.Clobbered = 1 << xdata.RBX },
		"establisher": func(r *resolve.Result) { r.Establisher.Base = xdata.RBP },
	} {
		var set planSet
		other := contested
		change(&other)
		if digest(&other) != digest(&contested) {
			t.Fatalf("the %s is in the digest, so this case shows nothing", name)
		}
		if set.planOf(&contested) == set.planOf(&other) {
			t.Errorf("results share a plan that differ in the %s", name)
		}
	}
}

func TestPlanSetIsBounded(t *testing.T) {
	var set planSet
	for depth := range int64(maxPlans + 1) {
		set.planOf(&resolve.Result{Depth: depth})
	}
	if len(set.byDigest) != 1 {
		t.Errorf("%d plans are kept", len(set.byDigest))
	}
}

func TestCurrentInstructionsAreKeptOnceTheyComeAgain(t *testing.T) {
	const count = 1000
	w := NewWalker(Mappings{}, Options{})
	seeAll := func() uint32 {
		for i := range uint64(count) {
			w.site(synth.Base+i, false)
		}
		return w.current.used
	}
	if kept := seeAll(); kept == 0 || kept > count/10 {
		t.Errorf("%d of %d are kept at first sight", kept, count)
	}
	if kept := seeAll(); kept != count {
		t.Errorf("%d of %d are kept at second sight", kept, count)
	}
}
