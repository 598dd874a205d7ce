package screen

import "github.com/unwind64/unwind64/internal/rules/flow"

// This file carries states from jumps to their targets.

// A mark is 1 + an index in frames where an instruction has been passed, -1 - an index in jumps ahead of that, or 0.
type mark int32

// A reliance is the use of sure copies for saves and restores. A backward jump may bring other values for those.
type reliance struct {
	copies     uint16
	last       mark   // of the last instruction that used one, and of those around it with the same frame
	loopedInto uint16 // the sure copies where a backward jump leads
}

// arrive sets the state at an instruction that a jump leads to, or that nothing falls into.
func (s *Screen) arrive(p *part, at int, fallsIn bool, firstByte byte) bool {
	s.lastJumpedTo = p.Entry.Begin + uint32(at)
	if s.cases != 0 {
		return false // an element is loaded, and its jump is elsewhere
	}
	if p.marks[at] == 0 {
		isCode := firstByte != 0 // zeros are padding
		return isCode && s.countBlock() && s.assume(p, p.Entry.Begin+uint32(at))
	}
	s.waiting--
	jump := &s.jumps[-1-p.marks[at]]
	if fallsIn {
		return s.now.join(jump)
	}
	s.now = *jump
	s.now.sure &^= s.reliance.loopedInto // the jump may come out of that loop
	return true
}

func (s *Screen) markNow() mark {
	if len(s.frames) == 0 || s.frames[len(s.frames)-1] != s.now.frame {
		s.frames = append(s.frames, s.now.frame)
	}
	return mark(len(s.frames))
}

// jump hands the state on to a target, or tests it against the one that the target has had.
func (s *Screen) jump(from *part, rva, target uint32) bool {
	p := from
	if !p.Entry.Contains(target) {
		p = s.partAt(target)
	}
	if p == nil {
		s.Left = append(s.Left, target)
		return s.now.depth == wordSize
	}
	switch m := &p.marks[target-p.Entry.Begin]; {
	case target <= rva && *m <= 0:
		return false // it leads into an instruction
	case target <= rva:
		return s.countBlock() && s.jumpBack(target, *m)
	case *m < 0:
		return s.jumps[-1-*m].join(&s.now)
	default:
		s.await(m, &s.now)
		return s.countBlock()
	}
}

// countBlock reports whether flow has room for one more. That starts one at each target and each assumed place.
func (s *Screen) countBlock() bool {
	s.blocks++
	return s.blocks < flow.MaxBlocks
}

// jumpBack tests the state against the one that an instruction with a mark has had. The copies that were sure
// there are not after all: none may have been used since, and none is from now on.
func (s *Screen) jumpBack(target uint32, m mark) bool {
	had := &s.frames[m-1]
	if s.reliance.last >= m && s.reliance.copies&had.sure != 0 {
		return false
	}
	s.reliance.loopedInto |= had.sure
	s.now.sure &^= had.sure
	s.entersAssumed = s.entersAssumed || had.assumed
	return s.now.fits(had) && (!had.assumed || s.bring(target, had))
}

// await keeps the state of a jump for the instruction with a mark.
func (s *Screen) await(m *mark, jump *state) {
	s.jumps, s.waiting = append(s.jumps, *jump), s.waiting+1
	*m = mark(-len(s.jumps))
}

// bring notes the copies of a backward jump into assumed code, and reports whether there is room.
func (s *Screen) bring(rva uint32, had *frame) bool {
	const maxTargets = 1024
	if s.now.copies == 0 {
		return true
	}
	s.brought.addCopies(&s.now)
	if s.broughtTo == nil {
		s.broughtTo = map[uint32]frame{}
	}
	if _, noted := s.broughtTo[rva]; !noted {
		s.broughtTo[rva] = *had
	}
	return len(s.broughtTo) <= maxTargets
}
