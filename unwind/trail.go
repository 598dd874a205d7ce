package unwind

import "math"

// A trail is the parts of the stacks that a walk has been through. Most steps go up
// one stack, and cannot repeat. Only a machine frame or a switch of stacks can lead back.
type trail struct {
	start   uint64 // of the part that the walk is in
	earlier []stackPart
}

type stackPart struct{ low, high uint64 } // both were the RSP of a frame

const (
	// maxStackParts bounds the switches of stacks in one walk.
	maxStackParts = 1 << 10
	// maxInterruption is more than the system puts on a stack to report an exception.
	maxInterruption = 1 << 16
)

func (t *trail) reset(sp uint64) { t.start, t.earlier = sp, t.earlier[:0] }

// advance notes a step from one RSP to another, unless the walk has been there.
func (t *trail) advance(from, to uint64, byMachineFrame bool) bool {
	for _, part := range t.earlier {
		if part.low <= to && to <= part.high {
			return false
		}
	}
	switch {
	case to == from:
		return !byMachineFrame // a return address in a register takes no room
	case to > from && (!byMachineFrame || to-from < maxInterruption):
		return true
	case to >= t.start && to < from, len(t.earlier) == maxStackParts:
		return false
	}
	t.earlier, t.start = append(t.earlier, stackPart{t.start, from}), to
	return true
}

// ceiling returns the lowest address above sp at which the walk has been.
func (t *trail) ceiling(sp uint64) uint64 {
	lowest := uint64(math.MaxUint64)
	for _, part := range t.earlier {
		if part.low > sp {
			lowest = min(lowest, part.low)
		}
	}
	return lowest
}
