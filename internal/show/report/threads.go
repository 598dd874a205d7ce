package report

import (
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
)

// leadingThread returns the thread that the dump is about, and what to say of it. The index is -1 if there is none.
func leadingThread(r *crash.Report) (index int, note string) {
	if r.Crash != nil {
		return r.Crash.Thread, " (crashed)"
	}
	index = slices.IndexFunc(r.Threads, func(t crash.Thread) bool { return t.Requested })
	if r.ExceptionLost {
		return index, " (crashed)"
	}
	return index, " (asked for the dump)"
}

// otherThreads writes all threads but one. Those with equal stacks share one.
func (t Text) otherThreads(r *crash.Report, except int) {
	groups := t.groupThreads(r, except)
	t.inParallel(len(groups), func(t Text, i int) {
		t.thread(r, groups[i][0], "")
		t.sameStack(r, groups[i][1:])
	})
}

// groupThreads returns the indexes of the threads that have each stack.
func (t Text) groupThreads(r *crash.Report, except int) [][]int {
	stoppedAt := make(map[uint64]int, len(r.Threads)) // only threads that are stopped at one place need comparing
	for i := range r.Threads {
		stoppedAt[topOf(&r.Threads[i])]++
	}
	groups, groupOf, seed := make([][]int, 0, len(r.Threads)), map[uint64]int{}, maphash.MakeSeed()
	for i := range r.Threads {
		if i == except {
			continue
		}
		if thread := &r.Threads[i]; !t.AllFrames && stoppedAt[topOf(thread)] > 1 {
			hash := hashOfStack(seed, thread)
			group, found := groupOf[hash]
			if found && !t.showsValues(thread) && haveSameStack(thread, &r.Threads[groups[group][0]]) {
				groups[group] = append(groups[group], i)
				continue
			}
			groupOf[hash] = len(groups)
		}
		groups = append(groups, []int{i})
	}
	return groups
}

func topOf(thread *crash.Thread) uint64 {
	if len(thread.Frames) == 0 {
		return 0
	}
	return thread.Frames[0].RIP
}

// showsValues reports whether a thread's text has more than its stack, and so differs from that of an equal one.
func (t Text) showsValues(thread *crash.Thread) bool {
	return t.Registers || slices.ContainsFunc(thread.Frames, func(f crash.Frame) bool { return f.Locals != nil })
}

// haveSameStack reports whether the frames of two threads are at the same addresses, and were found in the same ways.
func haveSameStack(a, b *crash.Thread) bool {
	sameAddress := func(x, y crash.Frame) bool { return x.Address == y.Address }
	return a.Stop == b.Stop && slices.EqualFunc(a.Frames, b.Frames, sameAddress)
}

func hashOfStack(seed maphash.Seed, thread *crash.Thread) uint64 {
	hash := uint64(thread.Stop)
	for i := range thread.Frames {
		hash = maphash.Comparable(seed, hash) ^ maphash.Comparable(seed, thread.Frames[i].Address)
	}
	return hash
}

func (t Text) sameStack(r *crash.Report, indexes []int) {
	const width = 100
	if len(indexes) == 0 {
		return
	}
	line := "     The same stack in thread"
	if len(indexes) > 1 {
		line = fmt.Sprintf("     The same stack in %d more threads:", len(indexes))
	}
	for n, i := range indexes {
		item := fmt.Sprintf(" %d (id %d%s)", i, r.Threads[i].ID, quotedName(&r.Threads[i]))
		if n < len(indexes)-1 {
			item += ","
		}
		if len(line)+len(item) > width {
			t.Out.WriteString(line + "\n")
			line = "      "
		}
		line += item
	}
	t.Out.WriteString(line + "\n")
}

func quotedName(thread *crash.Thread) string {
	if thread.Name == "" {
		return ""
	}
	return ` "` + text.Plain(thread.Name) + `"`
}
