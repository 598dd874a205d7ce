package flow_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// lastOf follows code, and returns its last instruction with the state before that.
func lastOf(t *testing.T, a *flow.Analysis, code string) (*flow.Node, *flow.State) {
	t.Helper()
	p := oneFunction(synth.Hex(code))
	follow(t, a, p)
	for n, s := range a.All() {
		if n.End() == p.places[0].End {
			return n, s
		}
	}
	t.Fatalf("the end of %s is not reached", code)
	return nil, nil
}

func TestWhichStatesAreProof(t *testing.T) {
	const probe = "b8 00 20 00 00 ff d1 48 29 c4" // mov eax, 0x2000; call rcx; sub rsp, rax
	for _, c := range []struct {
		name, code      string
		proves, reaches bool
	}{
		{"no call", "50 cc", true, true},
		{"a call that may not return", "ff d1 cc", false, false},
		{"its padding at the end", "50 ff d1 90", false, false},
		{"a call, and a return without the frame", "50 ff d1 58 c3", true, true},
		{"a call, and a return with the frame", "50 ff d1 c3", false, false},
		{"a branch from the way to a return without the frame", "50 ff d1 74 02 58 c3 90 cc", false, true},
		{"a call in that branch", "50 ff d1 74 02 58 c3 ff d2 90 cc", false, false},
		{"that branch, which a call falls into too", "50 ff d1 74 06 75 02 58 c3 ff d2 90 cc", false, false},
		{"a branch from the way to a return with the frame", "50 ff d1 74 01 c3 cc", false, false},
		{"a stack probe returns", probe + "cc", true, true},
		{"a call before it may not", "ff d2" + probe + "cc", false, false},
	} {
		var a flow.Analysis
		n, s := lastOf(t, &a, c.code)
		if proves, reaches := a.Proves(n, s), a.Reaches(n, s); proves != c.proves || reaches != c.reaches {
			t.Errorf("%s: Proves is %t, and Reaches %t", c.name, proves, reaches)
		}
	}
}

func TestAssumedCodeProvesNothing(t *testing.T) {
	var a flow.Analysis
	follow(t, &a, withSwitch("488d15 table 4863048a 4801d0 ffe0")) // nothing bounds the index
	for n, s := range a.All() {
		if isCase := n.RVA >= synth.CodeAt+casesAt; a.Proves(n, s) == isCase {
			t.Errorf("at %#x: Proves is %t", n.RVA, isCase)
		}
	}
}

func TestWhichStoresOverASaveCount(t *testing.T) {
	const (
		prolog = "53 31 db"    // push rbx; xor ebx, ebx
		store  = "48 89 04 24" // mov [rsp], rax
		maybe  = "74 04" + store + "cc"
	)
	pushed := frame(rsp, 0x10, saved(xdata.RBX, -0x10))
	for _, c := range []struct {
		name, code string
		table      *rule.Rule
		counts     bool
	}{
		{"one that a path avoids", maybe, pushed, false},
		{"one that none avoids", "74 01 90" + store + "cc", pushed, true},
		{"where the table has no rule", maybe, nil, true},
		{"where it names another slot", maybe, frame(rsp, 0x10, saved(xdata.RBX, 0)), true},
		{"where it names another register", maybe, frame(rsp, 0x10, saved(xdata.RSI, -0x10)), true},
		{"one that an endless loop avoids", "74 04" + store + "eb f8", pushed, false},
		{"one in every turn of an endless loop", store + "eb fa", pushed, true},
		{"one after a jump forward, with no end", "74 00 90" + store + "eb fe", pushed, true},
		{"one that a jump leads back to, with no end", "eb 06" + store + "eb 02 eb f8 eb fe", pushed, true},
		{"one after a loop, with an end", "74 fe" + store + "cc", pushed, true},
	} {
		a := flow.Analysis{Tabled: func(uint32) *rule.Rule { return c.table }}
		if _, s := lastOf(t, &a, prolog+c.code); (s.Locate(xdata.RBX).Where == rule.Lost) != c.counts {
			t.Errorf("%s: rbx is at %s", c.name, s.Locate(xdata.RBX))
		}
	}
}

func TestWhenARegisterIsKnownToBeDestroyed(t *testing.T) {
	for _, c := range []struct {
		name, code string
		want       bool
	}{
		{"no store", "", true},
		{"a push", "53", false},
		{"a store through an argument", "48 89 19", false},
		{"the same, on the first path", "74 03 48 89 19", false},
		{"the same, on the second path", "74 05 48 89 19 eb 00", false},
		{"a store that is not followed", "48 31 19", false}, // xor [rcx], rbx
		{"one that is too narrow for it", "30 19", true},    // xor [rcx], bl
	} {
		if stateAfter(t, new(flow.Analysis), c.code+"31 db").Destroyed(xdata.RBX) != c.want {
			t.Errorf("after %s: want %t", c.name, c.want)
		}
	}
}

func TestOnlyAnAlignedAddressMayStartAnotherFunction(t *testing.T) {
	const nops = "90909090 90909090 90909090"
	for code, returns := range map[string]bool{
		"50 90" + nops + "ff d1": false,
		"50" + nops + "ff d1":    true,
		"90 90" + nops + "ff d1": true, // with no frame, it is the same either way
	} {
		a := flow.Analysis{OtherFunction: func(uint32) bool { return true }}
		follow(t, &a, oneFunction(synth.Hex(code+"c3")))
		if next := a.At(synth.CodeAt + uint32(len(synth.Hex(code)))); (next != nil) != returns {
			t.Errorf("%s: the call returns: %t", code, !returns)
		}
	}
}
