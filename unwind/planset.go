package unwind

import (
	"sync"

	"github.com/unwind64/unwind64/internal/rules/resolve"
)

// A planSet has one plan for all equal results: a compiler builds the same few frames over and over.
// It is safe for concurrent use.
type planSet struct {
	mu       sync.Mutex
	byDigest map[uint64]*plan
}

func (s *planSet) planOf(r *resolve.Result) *plan {
	key := digest(r)
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.byDigest[key]; p != nil && p.isOf(r) {
		return p
	}
	if s.byDigest == nil || len(s.byDigest) == maxPlans {
		s.byDigest = map[uint64]*plan{}
	}
	p := planOf(r)
	p.finish()
	s.byDigest[key] = p
	return p
}

// isOf reports whether planOf would make this plan of a result.
func (p *plan) isOf(r *resolve.Result) bool {
	return p.nature == natureOf(r) && p.Equal(&r.Rule) && (p.rival == nil || p.rival.Equal(&r.Rival))
}

// digest is a hash of the parts in which results usually differ.
func digest(r *resolve.Result) uint64 {
	const prime = 0x100000001b3 // FNV's
	var sum uint64
	add := func(small uint8, large int64) { sum = (sum ^ uint64(large)<<8 ^ uint64(small)) * prime }
	add(uint8(r.Frame.Base), r.Frame.Offset)
	add(uint8(r.HandlerFlags), r.Depth)
	add(uint8(r.Source), r.Establisher.Offset)
	for _, save := range r.Saves {
		add(uint8(save.Reg), save.Offset)
	}
	return sum
}
