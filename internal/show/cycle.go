package show

const (
	longestCycle  = 64
	fewestRepeats = 3
)

// A Cycle is a run of frames that repeats, as those of a recursion do.
type Cycle struct {
	Start   int // the index of its innermost frame
	Length  int // how many frames make one turn
	Repeats int // how many whole turns there are
}

// End returns the index after the last whole turn.
func (c Cycle) End() int { return c.Start + c.Length*c.Repeats }

// FindCycle finds the longest run of frames in which up to 64 repeat three times or more.
// Frames are alike if their keys are: an address tells call sites apart, and a function's name does not.
func FindCycle[Frame any, Key comparable](frames []Frame, key func(*Frame) Key) (Cycle, bool) {
	keys := make([]Key, len(frames))
	for i := range frames {
		keys[i] = key(&frames[i])
	}
	var best Cycle
	longest := 0
	for length := 1; length <= min(longestCycle, len(keys)/fewestRepeats); length++ {
		start := 0
		for i := length; i < len(keys); i++ {
			if keys[i] != keys[i-length] {
				start = i - length + 1
				continue
			}
			// A multiple of the true length covers the same run, and so does not replace it.
			run := i + 1 - start
			if run > longest && run >= fewestRepeats*length {
				best, longest = Cycle{Start: start, Length: length, Repeats: run / length}, run
			}
		}
	}
	return best, longest > 0
}
