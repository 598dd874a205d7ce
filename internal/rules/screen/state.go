package screen

import (
	"math"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/xdata"
)

// A frame is what the table's rule at an instruction is tested against. Sets have a bit for each register.
type frame struct {
	changed uint64 // the nonvolatile registers that may not hold their first value
	stored  uint64 // those whose slot is sure to hold it
	depth   int32  // of RSP below the frame address
	sure    uint16 // the copies that have been made since paths last met
	assumed bool   // no path from the start has led here so far
}

// A state is what is known before an instruction.
type state struct {
	frame
	copies  uint16           // the general registers that may point into the stack
	offsets [xdata.R16]int32 // where each of those points, from the frame address
	bases   uint16           // the general registers that hold the image's base
}

// anywhere is the offset of a copy that has been computed with.
const anywhere = math.MinInt32

func (s *state) isCopy(reg xdata.Reg) bool { return reg == xdata.RSP || s.copies>>reg&1 != 0 }

// offsetOf returns where a copy points, with a number added.
func (s *state) offsetOf(reg xdata.Reg, added int64) int32 {
	from := -s.depth
	if reg != xdata.RSP {
		from = s.offsets[reg]
	}
	if sum := int64(from) + added; from != anywhere && -maxOffset < sum && sum < maxOffset {
		return int32(sum)
	}
	return anywhere
}

// pointsAtLocal reports whether a copy is known to point below the return address.
func (s *state) pointsAtLocal(reg xdata.Reg) bool {
	return s.offsets[reg] != anywhere && s.offsets[reg] < -wordSize
}

// maxOffset keeps sums from overflowing.
const maxOffset = 1 << 24

// join adds a path that comes by a forward jump, and reports whether it has the same depth.
func (s *state) join(other *state) bool {
	s.changed |= other.changed
	s.stored &= other.stored
	s.sure, s.bases = 0, s.bases&other.bases
	s.joinCopies(other)
	s.assumed = s.assumed && other.assumed
	return s.depth == other.depth
}

// joinCopies keeps each copy that flow may know of. That knows what all real paths agree on.
func (s *state) joinCopies(other *state) {
	switch {
	case !s.assumed && !other.assumed:
		s.keepCommonCopies(other)
	case !other.assumed:
		s.copies, s.offsets = other.copies, other.offsets
	case s.assumed: // either may turn out to be the real one
		s.addCopies(other)
	}
}

func (s *state) keepCommonCopies(other *state) {
	s.copies &= other.copies
	for reg := range flow.Registers(uint64(s.copies)) {
		switch mine, theirs := s.offsets[reg], other.offsets[reg]; {
		case mine == anywhere || theirs == anywhere: // flow may know both, and find them equal
			s.offsets[reg] = anywhere
		case mine != theirs:
			s.copies &^= 1 << reg
		}
	}
}

func (s *state) addCopies(other *state) {
	for reg := range flow.Registers(uint64(other.copies)) {
		if !s.isCopy(reg) {
			s.offsets[reg] = other.offsets[reg]
		} else if s.offsets[reg] != other.offsets[reg] {
			s.offsets[reg] = anywhere
		}
	}
	s.copies |= other.copies
}

// fits reports whether a backward jump has a frame that is as good as the one that its target has had.
func (s *state) fits(target *frame) bool {
	return s.depth == target.depth && s.changed&^target.changed == 0 && target.stored&^s.stored == 0
}
