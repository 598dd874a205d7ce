package crash

import (
	"maps"
	"slices"
)

// recursionParts names the functions that fill an overflowed stack, or returns nil if no recursion does.
func recursionParts(frames []Frame) []string {
	const mostParts = 8
	certain := slices.IndexFunc(frames, func(f Frame) bool { return f.Guess })
	if certain < 0 {
		certain = len(frames)
	}
	names, mark := recurring(frames[:certain]), ""
	if names == nil {
		names, mark = recurring(frames), guessMark
	}
	var parts []string
	for _, name := range names[:min(len(names), mostParts)] {
		parts = append(parts, name+mark)
	}
	return parts
}

// recurring returns the program's functions that recur, in order of name, if they make up most of its frames.
// It counts them and seeks no cycle, since a parser or a tree walk takes its turns in the order of its data.
func recurring(frames []Frame) []string {
	const (
		fewestTurns = 3
		// A function this many times rarer than the commonest is in some bounded recursion above or below.
		rarity = 16
	)
	type place struct {
		rip    uint64
		symbol *Symbol
	}
	nameAt, counts := map[place]string{}, map[string]int{}
	total, highest := 0, 0
	for i := range frames {
		f := &frames[i]
		name, known := nameAt[place{f.RIP, f.Symbol}]
		if !known && f.inProgram() {
			name = f.functionName(true)
		}
		nameAt[place{f.RIP, f.Symbol}] = name
		if name != "" {
			counts[name]++
			total, highest = total+1, max(highest, counts[name])
		}
	}
	maps.DeleteFunc(counts, func(_ string, count int) bool { return count < max(fewestTurns, highest/rarity) })
	filled := 0
	for _, count := range counts {
		filled += count
	}
	if 2*filled <= total {
		return nil
	}
	return slices.Sorted(maps.Keys(counts))
}
