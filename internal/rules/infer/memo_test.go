package infer

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestOnlyWhatLastsIsRemembered(t *testing.T) {
	p := newProcess()
	p.words[seen] = Word{Kind: AfterCall, IsLasting: true}
	stack := words{0, seen, 0, inDump}
	s := p.read(stack)

	// The memory has changed, and an image cannot.
	p.words[seen], p.words[inDump] = Word{Kind: Data}, Word{Kind: Data}
	s.Read(p, stackAt, synth.Bytes(stack), 0)
	if s.at(slot(1)) == nil {
		t.Error("an address in an image was looked at again")
	}
	if s.at(slot(3)) != nil {
		t.Error("what the memory showed of an address has outlasted it")
	}
}

func TestLinksAreRememberedByBothAddresses(t *testing.T) {
	f := newFile()
	first, second := f.function(), f.function()
	returns := []uint32{f.call(callTo, first), f.call(callTo, second)}
	calls := NewCalls(table.Sorted(f))
	s := &Stack{process: newProcess()}
	for range 2 {
		for i, function := range []uint32{first, second} {
			for j, rva := range returns {
				callee := wordIn(calls, app, function+inBody)
				caller := candidate{sighting: sighting{wordIn(calls, app, rva), calls.before(rva)}}
				want := forMismatch
				if i == j {
					want = forMatch
				}
				if got := s.link(&callee, &caller); got != want {
					t.Errorf("function %d and call %d weigh %d, want %d", i, j, got, want)
				}
			}
		}
	}
}

func TestAMemoIsBounded(t *testing.T) {
	var m map[int]bool
	for i := range maxRemembered + 1 {
		remember(&m, i, true)
	}
	if len(m) != 1 || !m[maxRemembered] {
		t.Errorf("it holds %d keys, want only the last", len(m))
	}
}
