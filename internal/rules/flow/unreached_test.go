package flow_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// labels returns the addresses of the lines whose text starts with a prefix.
func (l *listing) labels(prefix string) (addresses []uint32) {
	for _, line := range l.lines {
		if strings.HasPrefix(line.text, prefix) {
			addresses = append(addresses, line.rva)
		}
	}
	return addresses
}

// In unreached.txt, each label that starts with "found" is to be yielded.
func TestUnreached(t *testing.T) {
	eachListing(t, "unreached.txt", func(t *testing.T, l *listing) {
		var a flow.Analysis
		follow(t, &a, l)
		want := l.labels("found")
		if got := slices.Collect(a.Unreached(l.places[0])); !slices.Equal(got, want) {
			t.Errorf("%#x, want %#x", got, want)
		}
		for range a.Unreached(l.places[0]) {
			break // which panics unless the iterator stops
		}
	})
}

// In assumed.txt, code is assumed at each label that starts with "pad" or "misfit". The
// frame is that of "push rbx", or of "push rbp; mov rbp, rsp" if the listing starts so.
func TestAssume(t *testing.T) {
	var a flow.Analysis
	eachListing(t, "assumed.txt", func(t *testing.T, l *listing) {
		r := frame(rsp, 0x10, saved(xdata.RBX, -0x10))
		if l.lines[0].text == "push rbp" {
			r = frame(rbp, 0x10, saved(rbp, -0x10))
		}
		follow(t, &a, l)
		reached := map[uint32]bool{}
		for n := range a.All() {
			reached[n.RVA] = true
		}
		misfits := l.labels("misfit")
		for _, rva := range append(l.labels("pad"), misfits...) {
			fits, err := a.Assume(l.places[0], rva, r, 0x10)
			if fits == slices.Contains(misfits, rva) || err != nil {
				t.Errorf("at %#x: %t, %v", rva, fits, err)
			}
		}
		expectRules(t, &a, l)
		for n := range a.All() {
			if n.Assumed == reached[n.RVA] {
				t.Errorf("at %#x: Assumed is %t", n.RVA, n.Assumed)
			}
		}
	})
}

func TestEntered(t *testing.T) {
	l := parse(`
		74 01 | jz cold
		c3    | ret
		place detached
		c3    | cold: ret
		place own
		c3    | ret`)
	var a flow.Analysis
	follow(t, &a, l)
	var got []flow.Place
	for p := range a.Entered() {
		got = append(got, p)
		a.Enter(l.places[2])
	}
	if !slices.Equal(got, l.places) {
		t.Errorf("%v, want %v", got, l.places)
	}
}

func TestStateAfterLeavesTheStateBefore(t *testing.T) {
	var a flow.Analysis
	follow(t, &a, oneFunction(synth.Hex("53"))) // push rbx
	for n, s := range a.All() {
		var before, after rule.Rule
		a.StateAfter(n, s).Rule(&after)
		s.Rule(&before)
		if !before.IsLeaf() || after.String() != "cfa=rsp+0x10" {
			t.Errorf("%s, and then %s", &before, &after)
		}
	}
}

func TestPadding(t *testing.T) {
	for code, want := range map[string]uint32{
		"cc cc": 1, "00 00": 1, "90": 1, "66 90": 2, "0f 1f 44 00 00": 5, "": 0, "c3": 0, "0f 0b": 0, "0f 1f": 0,
	} {
		if got := flow.Padding(synth.Hex(code)); got != want {
			t.Errorf("%s: %d, want %d", code, got, want)
		}
	}
}
