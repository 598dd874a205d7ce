package resolve

import (
	"sync"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// This file answers by the short proof, and keeps what that has shown.

// maxPlains bounds the memory that an image's short proofs hold.
const maxPlains = 1 << 16

var provers = sync.Pool{New: func() any { return new(prover) }}

// TheShortWay is At where the short proof serves. Elsewhere it returns nil. It gives what compile makes of the
// result, which is valid only meanwhile. That is kept for a function's whole body, so all calls on one image
// must pass the same compile, and At counts as one.
func (m *Image) TheShortWay(rva uint32, returnAddress bool, compile func(*Result) any) any {
	q := question{rva, returnAddress}
	entry, listed := m.Sorted.Lookup(q.inside())
	if !listed {
		if returnAddress || !IsPlainLeaf(m.Sorted, rva) {
			return nil
		}
		return compile(&leafResult)
	}
	plain, known := m.knownPlain(entry)
	if known && !plain.covers(q) {
		return nil
	}
	if known && plain.inBody(q) && plain.compiled.Load() != nil {
		return plain.compiled.Load()
	}
	p := provers.Get().(*prover)
	defer provers.Put(p)
	if !known {
		plain = m.prove(p, entry, table.MaxChainDepth)
	} else if p.fragment.Load(m.Sorted, entry) != nil {
		return nil
	}
	if !plain.covers(q) {
		return nil
	}
	inBody := plain.inBody(q)
	if inBody {
		// The result is kept, so it must not depend on who asks first: bytes within an instruction may read as an epilog.
		q = plain.aboutBody()
	}
	if !p.answer(q) {
		return nil
	}
	compiled := compile(&p.result)
	if inBody {
		plain.compiled.Store(compiled)
	}
	return compiled
}

// answer sets p.result to what p.fragment says, and reports whether it could.
func (p *prover) answer(q question) bool {
	var err error
	p.result, err = byTable(&p.fragment, q)
	return err == nil
}

// PlainOf returns what is plain about an entry of m.Sorted, or nil if it takes a survey to tell.
func (m *Image) PlainOf(entry xdata.Function) *Plain { return m.plainOf(entry, table.MaxChainDepth) }

func (m *Image) plainOf(entry xdata.Function, parentsLeft int) *Plain {
	if plain, known := m.knownPlain(entry); known {
		return plain
	}
	p := provers.Get().(*prover)
	defer provers.Put(p)
	return m.prove(p, entry, parentsLeft)
}

func (m *Image) knownPlain(entry xdata.Function) (plain *Plain, known bool) {
	m.mu.Lock()
	plain, known = m.plains[entry.Begin]
	m.mu.Unlock()
	if plain != nil && plain.Function != entry {
		return nil, true // two entries begin at one address
	}
	return plain, known
}

// prove tries the short proof and keeps its outcome. If it succeeds, p.fragment is the entry's.
func (m *Image) prove(p *prover, entry xdata.Function, parentsLeft int) (plain *Plain) {
	const touchedCode = 1 << 10 // the processor's own prefetcher takes over from there
	p.touched = cursor.Touch(m.Sorted.Bytes(entry.UnwindInfo), 1) +
		cursor.Touch(m.Sorted.Bytes(entry.Begin), int(min(entry.End-entry.Begin, touchedCode)))
	if p.fragment.Load(m.Sorted, entry) == nil && m.hasPlainParents(&p.fragment.Chain[0].Info, parentsLeft) {
		plain = p.prove(m.Sorted)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.plains) == maxPlains {
		clear(m.plains)
	}
	m.plains[entry.Begin] = plain
	return plain
}

func (m *Image) hasPlainParents(info *xdata.Info, parentsLeft int) bool {
	if !info.IsChained() {
		return true
	}
	parent, _ := m.Sorted.Lookup(info.Chained.Begin)
	return parent == info.Chained && parentsLeft > 0 && m.plainOf(parent, parentsLeft-1) != nil
}
