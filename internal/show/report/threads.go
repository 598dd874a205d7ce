package report

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/unwind"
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
	var groups [][]int
	groupOf := map[string]int{}
	origins := map[unwind.Origin]uint64{}
	for i := range r.Threads {
		if i == except {
			continue
		}
		key := stackKey(&r.Threads[i], origins)
		if group, ok := groupOf[key]; ok && !t.showsValues(&r.Threads[i]) && !t.AllFrames {
			groups[group] = append(groups[group], i)
		} else {
			groupOf[key], groups = len(groups), append(groups, []int{i})
		}
	}
	for _, group := range groups {
		t.thread(r, group[0], "")
		t.sameStack(r, group[1:])
	}
}

// showsValues reports whether a thread's text has more than its stack, and so differs from that of an equal one.
func (t Text) showsValues(thread *crash.Thread) bool {
	return t.Registers || slices.ContainsFunc(thread.Frames, func(f crash.Frame) bool { return f.Locals != nil })
}

// stackKey is equal for threads whose frames are at the same addresses and were found in the same ways.
func stackKey(thread *crash.Thread, origins map[unwind.Origin]uint64) string {
	const bytesPerFrame = 8
	key := binary.AppendUvarint(make([]byte, 0, 1+bytesPerFrame*len(thread.Frames)), uint64(thread.Stop))
	var origin uint64
	for i := range thread.Frames {
		f := &thread.Frames[i]
		if i == 0 || f.Origin != thread.Frames[i-1].Origin {
			if origins[f.Origin] == 0 {
				origins[f.Origin] = uint64(len(origins)) + 1
			}
			origin = origins[f.Origin]
		}
		key = binary.AppendUvarint(binary.AppendUvarint(key, f.RIP), origin)
	}
	return string(key)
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
