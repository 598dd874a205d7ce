package infer

// maxRemembered bounds each map of a memo.
const maxRemembered = 1 << 14

// A memo holds what images say of addresses. The stacks of a process have most of their callers in common.
type memo struct {
	sightings map[uint64]sighting
	links     map[[2]uint64]weight // by the addresses of callee and caller
}

// A sighting is what is known of a return address, wherever it lies on a stack.
type sighting struct {
	Word
	call call
}

func (s *Stack) sight(address uint64) sighting {
	if known, ok := s.memo.sightings[address]; ok {
		return known
	}
	seen := sighting{Word: s.process.Word(address, true)}
	if seen.Calls != nil {
		seen.call = seen.Calls.before(seen.rva())
	}
	if seen.IsLasting {
		remember(&s.memo.sightings, address, seen)
	}
	return seen
}

// rememberedLink is link where the images of both callee and caller are at hand.
func (s *Stack) rememberedLink(callee *Word, caller *candidate) weight {
	key := [2]uint64{callee.Address, caller.Address}
	w, known := s.memo.links[key]
	if !known {
		w = s.newLink(callee, caller)
		remember(&s.memo.links, key, w)
	}
	return w
}

func remember[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil || len(*m) == maxRemembered {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
