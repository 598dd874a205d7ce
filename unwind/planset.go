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
	return r.Digest(uint64(r.Depth)<<32 ^ uint64(r.Establisher.Offset)<<16 ^ uint64(r.Source)<<8 ^ uint64(r.HandlerFlags))
}
