package resolve

import (
	"sync"
	"sync/atomic"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// This file answers by the short proof, and keeps what that has shown.

// These bound the memory that an image's short proofs hold.
const maxPlains, maxShared = 1 << 16, 1 << 14

// A Shared is a result that holds at many instructions: a compiler builds the same few frames over and over.
// It is immutable but for Compiled.
type Shared struct {
	Result
	// Compiled is for a caller to keep its own form of the result in.
	Compiled atomic.Value
}

var provers = sync.Pool{New: func() any { return new(prover) }}

var sharedLeaf = Shared{Result: leafResult}

// TheShortWay is At where the short proof serves. Elsewhere it returns nil.
func (m *Image) TheShortWay(rva uint32, returnAddress bool) *Shared {
	q := question{rva, returnAddress}
	entry, listed := m.Sorted.Lookup(q.inside())
	if !listed {
		if returnAddress || !IsPlainLeaf(m.Sorted, rva) {
			return nil
		}
		return &sharedLeaf
	}
	switch plain := m.PlainOf(entry); {
	case plain == nil:
		return nil
	case plain.InBody(rva, returnAddress):
		return plain.Body
	}
	return m.inPrologOrEpilog(entry, q)
}

func (m *Image) inPrologOrEpilog(entry xdata.Function, q question) *Shared {
	p := provers.Get().(*prover)
	defer provers.Put(p)
	if p.fragment.Load(m.Sorted, entry) != nil {
		return nil
	}
	result, err := byTable(&p.fragment, q)
	if err != nil {
		return nil
	}
	return m.share(&result)
}

// share returns the image's one copy of a result of the table's.
func (m *Image) share(r *Result) *Shared {
	key := r.digest()
	m.mu.Lock()
	defer m.mu.Unlock()
	if known := m.shared[key]; known != nil && known.sameByTable(r) {
		return known
	}
	if len(m.shared) == maxShared {
		clear(m.shared)
	}
	s := &Shared{Result: r.detached()}
	m.shared[key] = s
	return s
}

// sameByTable reports whether two results agree in all that byTable sets.
func (r *Result) sameByTable(other *Result) bool {
	return r.Equal(&other.Rule) && r.Depth == other.Depth &&
		r.Establisher == other.Establisher && r.HandlerFlags == other.HandlerFlags
}

// digest is a hash of what sameByTable compares.
func (r *Result) digest() uint64 {
	const prime = 0x100000001b3 // FNV's
	var sum uint64
	add := func(reg xdata.Reg, offset int64) { sum = (sum ^ uint64(offset)<<8 ^ uint64(reg)) * prime }
	add(r.Frame.Base, r.Frame.Offset)
	add(r.Establisher.Base, r.Establisher.Offset)
	add(xdata.Reg(r.HandlerFlags), r.Depth)
	for _, save := range r.Saves {
		add(save.Reg, save.Offset)
	}
	return sum
}

// PlainOf returns what is plain about an entry of m.Sorted, or nil if it takes a survey to tell.
func (m *Image) PlainOf(entry xdata.Function) *Plain { return m.plainOf(entry, table.MaxChainDepth) }

func (m *Image) plainOf(entry xdata.Function, parentsLeft int) *Plain {
	m.mu.Lock()
	plain, known := m.plains[entry.Begin]
	m.mu.Unlock()
	if known {
		return plain
	}
	plain = m.prove(entry, parentsLeft)
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.plains) == maxPlains {
		clear(m.plains)
	}
	m.plains[entry.Begin] = plain
	return plain
}

func (m *Image) prove(entry xdata.Function, parentsLeft int) *Plain {
	p := provers.Get().(*prover)
	defer provers.Put(p)
	const touchedCode = 1 << 10 // the processor's own prefetcher takes over from there
	f := &p.fragment
	p.touched = cursor.Touch(m.Sorted.Bytes(entry.UnwindInfo), 1) +
		cursor.Touch(m.Sorted.Bytes(entry.Begin), int(min(entry.End-entry.Begin, touchedCode)))
	if f.Load(m.Sorted, entry) != nil {
		return nil
	}
	if own := &f.Chain[0].Info; own.IsChained() {
		parent, _ := m.Sorted.Lookup(own.Chained.Begin)
		if parent != own.Chained || parentsLeft == 0 || m.plainOf(parent, parentsLeft-1) == nil {
			return nil
		}
	}
	plain := p.prove(m.Sorted)
	if plain != nil {
		body, _ := byTable(f, question{rva: plain.settled, isReturn: true}) // the proof has seen that it has no error
		plain.Body = m.share(&body)
	}
	return plain
}
