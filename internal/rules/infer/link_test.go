package infer

import (
	"fmt"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func wordIn(calls *Calls, base uint64, rva uint32) Word {
	return Word{Address: base + uint64(rva), Kind: AfterCall, Base: base, Calls: calls}
}

// linkOf weighs a call that is in the module app.
func linkOf(p *process, callee Word, calls *Calls, c call) weight {
	return (&Stack{process: p}).link(&callee, &candidate{sighting: sighting{wordIn(calls, app, 0), c}})
}

func TestDirectCalls(t *testing.T) {
	f := newFile()
	first, second := f.function(), f.function()
	leaf := f.AddCode("90 90 c3 cc cc")
	cold := f.Add("ff d1 cc", "01 00 01 00 00 42 00 00").Begin
	last := f.Add("48 83 ec 28 ff d1", "01 04 01 00 04 42 00 00") // its call is its end
	afterLast := f.function()
	landing := f.Add("c3 ff d1 cc", "01 00 00 00").Begin // no path leads past its "ret"
	jumps := []uint32{first}
	for i := range maxJumps {
		jump := fmt.Sprintf("%s %x", jumpTo, synth.Bytes(jumps[i]-f.end()-5))
		jumps = append(jumps, f.Add(jump, "01 00 00 00").Begin)
	}
	either := f.branch(jumpIfZero, first)
	f.branch(jumpTo, second)
	toLanding, toLeaf, toItself := f.branch(jumpTo, landing), f.branch(jumpTo, leaf), f.branch(jumpTo, f.end())
	dispatch, undecodable := f.AddCode("ff e0"), f.AddCode("06")
	pointer := f.branch(jumpVia, f.AddData(uint64(0)))
	for name, c := range map[string]struct {
		target, callee uint32
		want           weight
	}{
		"to the function":          {first, first + inBody, forMatch},
		"stopped at its start":     {second, second, forMatch},
		"a call that ends it":      {last.Begin, last.End, forMatch},
		"to the function after":    {afterLast, last.Begin + 4, forMismatch},
		"to another":               {first, second + inBody, forMismatch},
		"to a leaf":                {leaf, leaf + 1, forMatch},
		"to a leaf's start":        {leaf, leaf, forMatch},
		"to a leaf's end":          {leaf, leaf + 3, forMatch},
		"to a leaf, not here":      {leaf, first + inBody, forMismatch},
		"code without an entry":    {first, leaf + 1, forPossible},
		"a cold part":              {first, cold + 2, forPossible},
		"a tail call":              {jumps[1], first + inBody, forMatch},
		"a tail call to another":   {jumps[1], second + inBody, forMismatch},
		"a tail call to a leaf":    {toLeaf, leaf + 1, forMatch},
		"a landing pad":            {toLanding, landing + 3, forMatch},
		"either tail call":         {either, first + inBody, forMatch},
		"the other tail call":      {either, second + inBody, forMatch},
		"many tail calls":          {jumps[maxJumps-1], first + inBody, forMatch},
		"too many to follow":       {jumps[maxJumps], first + inBody, forPossible},
		"a loop":                   {toItself, first + inBody, forMismatch},
		"a jump by a register":     {dispatch, first + inBody, forPossible},
		"a jump by a pointer":      {pointer, first + inBody, forPossible},
		"code that makes no sense": {undecodable, first + inBody, forPossible},
	} {
		calls := f.calls()
		if got := linkOf(newProcess(), wordIn(calls, app, c.callee), calls, call{directCall, c.target}); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestDirectCallsThatLeaveTheModule(t *testing.T) {
	f := newFile()
	function, dispatch := f.function(), f.AddCode("ff e0")
	stub := f.branch(jumpVia, f.slotOf("library.dll", "f"))
	for name, c := range map[string]struct {
		call   call
		callee uint64
		want   weight
	}{
		"the same RVA elsewhere":  {call{directCall, function}, library + uint64(function) + inBody, forMismatch},
		"an import's stub":        {call{directCall, stub}, unseen, forMatch},
		"a stub, not to this one": {call{directCall, stub}, generated, forMismatch},
		"a jump by a register":    {call{directCall, dispatch}, unseen, forPossible},
		"any call":                {call{form: anyCall}, unseen, 0},
		"an unknown callee":       {call{directCall, function}, 0, 0},
	} {
		p := newProcess()
		if got := linkOf(p, p.Word(c.callee, true), f.calls(), c.call); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestImportsFromUnseenModules(t *testing.T) {
	const set = "API-ms-win-crt-heap-l1-1-0.dll"
	for _, c := range []struct {
		imported, callee string
		want             weight
	}{
		{"USER32.dll", "user32.dll", forMatch},
		{"user32.dll", "", 0},
		{"user32.dll", "gdi32.dll", forPossible},
		{"x", "gdi32.dll", forPossible},
		{"user32.dll", "NTDLL.dll", 0},
		{"kernel32.dll", "kernelbase.dll", 0},
		{"advapi32.dll", "kernel32.dll", 0},
		{"kernel32.dll", "gdi32.dll", forMismatch},
		{"user32.dll", "HOST.EXE", forMismatch},
		{"host.exe", "host.exe", forMatch},
		{set, "ucrtbase.dll", 0},
		{"ext-ms-win-gdi-l1-1-0.dll", "gdi32.dll", 0},
		{set, "host.exe", forMismatch},
	} {
		f, p := newFile(), newProcess()
		p.names[library] = c.callee
		imported := call{importCall, f.slotOf(c.imported, "f")}
		if got := linkOf(p, p.Word(unseen, true), f.calls(), imported); got != c.want {
			t.Errorf("from %s, in %s: got %d, want %d", c.imported, c.callee, got, c.want)
		}
	}
}

func TestImportsFromSeenModules(t *testing.T) {
	dll := newFile()
	first, second := dll.function(), dll.function()
	dll.exports = map[string]uint32{
		"first": first, "second": second, "jumps": dll.branch(jumpTo, first), "dispatches": dll.AddCode("ff e0"),
		"passes": dll.branch(jumpVia, dll.slotOf("ntdll.dll", "f")),
	}
	for name, want := range map[string]weight{
		"first": forMatch, "second": forMismatch, "jumps": forMatch,
		"dispatches": forPossible, "passes": forPossible, "renamed": forPossible, "": forPossible,
	} {
		f := newFile()
		imported := call{importCall, f.slotOf("library.dll", name)}
		if got := linkOf(newProcess(), wordIn(dll.calls(), library, first+inBody), f.calls(), imported); got != want {
			t.Errorf("%q: got %d, want %d", name, got, want)
		}
		if got := linkOf(newProcess(), wordIn(dll.calls(), app, first+inBody), f.calls(), imported); got != forMismatch {
			t.Errorf("%q, in the caller's own module: got %d", name, got)
		}
	}
}

func TestCallsDecideEachKindOfStep(t *testing.T) {
	f, p := newFile(), newProcess()
	function, other, dispatch := f.function(), f.function(), f.AddCode("ff e0")
	right, wrong := app+uint64(f.call(callTo, function)), app+uint64(f.call(callTo, other))
	possible, noCall := app+uint64(f.call(callTo, dispatch)), app+uint64(f.call(callTo, 0x4000_0000))
	calls := f.calls()
	for _, address := range []uint64{right, wrong, possible, noCall} {
		p.words[address] = Word{Kind: AfterCall, Calls: calls, Frame: leastFrame}
	}
	exact := func(w weight) Step {
		return Step{Way: BySize, Slot: slot(5), BorneOut: true, weight: w, proof: Confirmed}
	}
	linked := Frame{RSP: stackAt, RBP: slot(4)}
	for name, c := range map[string]struct {
		size int64
		stepCase
	}{
		"a gap":              {0, stepCase{calling(), words{5: wrong, 7: right}, scan(7, true, forSeen+forMatch)}},
		"no call":            {0, stepCase{calling(), words{5: noCall}, Step{weight: forOpenEnd}}},
		"exact":              {leastFrame, stepCase{calling(), words{5: right}, exact(forExact + forMatch)}},
		"exact and possible": {leastFrame, stepCase{calling(), words{5: possible}, exact(forExact)}},
		"exact and wrong":    {leastFrame, stepCase{calling(), words{5: wrong}, stale}},
		"a wrong link":       {0, stepCase{linked, words{5: wrong}, Step{weight: forOpenEnd}}},
		"a link": {0, stepCase{
			linked, words{5: right}, Step{Way: ByFrameLink, Slot: slot(5), BorneOut: true, weight: forFrameLink + forMatch},
		}},
	} {
		callee := wordIn(calls, app, function+inBody)
		callee.Frame = c.size
		if got := p.read(c.stack).Next(&callee, c.from); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestWhatACallDoesNotReach(t *testing.T) {
	f := newFile()
	over := f.AddCode("eb 0c")
	between := f.function()
	f.AddCode("c3")
	callsImport := f.branch(callVia, f.slotOf("library.dll", "f"))
	f.AddCode("c3")
	p, calls := newProcess(), f.calls()
	if got := linkOf(p, wordIn(calls, app, between+inBody), calls, call{directCall, over}); got != forMismatch {
		t.Errorf("a function that it jumps over: got %d", got)
	}
	if got := linkOf(p, p.Word(unseen, true), calls, call{directCall, callsImport}); got != forMismatch {
		t.Errorf("an import that it calls, and so keeps its frame for: got %d", got)
	}
}
