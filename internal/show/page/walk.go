package page

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show/report"
)

// Options say what the page of a dump shows.
type Options struct {
	Brief     bool // no thread but the crashed one, or else the main one
	AllFrames bool // fold no unsupported guesses or recursions
	Registers bool // the vector registers too
}

type walkView struct {
	Title, File      string
	Reason, Headline string
	Messages         []string
	Facts            facts
	Lead             *threads // the crashed thread, or else the main one
	LeadTitle        string
	Others           list[threads]
	OthersCount      string
	Annotations      facts
	Gaps             []string
	Modules          []module
}

// threads are those with one stack.
type threads struct {
	Title, IDs, Top string
	Count, Depth    int
	Guesses         bool
	Stack           stack
}

type module struct {
	Name, Version, Addresses, DebugID string
	Unloaded                          bool
	Files                             []moduleFile // the image, and the symbols
}

type moduleFile struct{ State, Class, Path string }

// Walk writes the page of one dump.
func Walk(out io.Writer, r *crash.Report, options Options) error {
	v := walkView{File: baseName(r.Path)}
	v.describe(r)
	v.addThreads(r, &layout{options: options})
	for _, name := range slices.Sorted(maps.Keys(r.Annotations)) {
		v.Annotations = append(v.Annotations, fact{Name: name, Value: r.Annotations[name]})
	}
	report.Gaps(r, false, func(format string, args ...any) { v.Gaps = append(v.Gaps, fmt.Sprintf(format, args...)) })
	for i, m := range slices.Concat(r.Modules, r.Unloaded) {
		v.Modules = append(v.Modules, module{
			Name: m.Name, Version: m.Version, DebugID: m.DebugID, Unloaded: i >= len(r.Modules),
			Addresses: fmt.Sprintf("%012x–%012x", m.Base, m.Base+uint64(m.Size)),
			Files:     []moduleFile{describeFile(m.Image, false), describeFile(m.Symbols, m.Damaged)},
		})
	}
	return write(out, "walk.html", v)
}

// describe leads with the diagnosis, or for want of one with the exception.
func (v *walkView) describe(r *crash.Report) {
	v.Headline = "The dump has no exception"
	if r.ExceptionLost {
		v.Headline = "The dump is damaged, and its exception is cut off"
	}
	if len(r.Modules) > 0 {
		v.Facts.add("Program", strings.TrimSpace(r.Modules[0].Name+" "+r.Modules[0].Version))
	}
	v.Facts.add("Time", formatTime(r.Time, timeLayout))
	v.Facts.add("System", fmt.Sprintf("Windows %d.%d.%d", r.System.Major, r.System.Minor, r.System.Build))
	if r.Process.ID != 0 {
		v.Facts.add("Process id", fmt.Sprint(r.Process.ID))
	}
	messages := []string{r.Assertion}
	if c := r.Crash; c != nil {
		v.Headline = fmt.Sprintf("%s at %#x", c.Reason, c.Address)
		if c.Diagnosis != nil {
			v.Reason, v.Headline = v.Headline, c.Diagnosis.Text
		}
		messages = append(messages, c.Message)
		v.Facts.addCode("Thrown type", c.ThrownType)
		v.Facts.addCode("Instruction", c.Instruction)
	}
	v.Messages = slices.DeleteFunc(slices.Compact(messages), func(message string) bool {
		return message == "" || (v.Reason != "" && strings.Contains(v.Headline, message))
	})
	v.Title = cmp.Or(v.File, "Dump") + ": " + v.Headline
}

func (v *walkView) addThreads(r *crash.Report, l *layout) {
	if len(r.Threads) == 0 {
		return
	}
	lead, title := leadingThread(r)
	v.Lead, v.LeadTitle = new(l.threads(r, []int{lead})), title
	unfoldFirst(v.Lead.Stack)
	if l.options.Brief {
		return
	}
	var others []threads
	for _, members := range equalStacks(r.Threads, lead) {
		others = append(others, l.threads(r, members))
	}
	v.Others = newList(others)
	v.OthersCount = count(len(r.Threads)-1, "thread") + " with " + count(len(others), "stack")
}

// leadingThread returns the thread that the dump is about.
func leadingThread(r *crash.Report) (index int, title string) {
	requested := slices.IndexFunc(r.Threads, func(t crash.Thread) bool { return t.Requested })
	switch {
	case r.Crash != nil:
		return r.Crash.Thread, "Crashed thread"
	case requested >= 0 && r.ExceptionLost:
		return requested, "Crashed thread"
	case requested >= 0:
		return requested, "Thread that asked for the dump"
	}
	signed := r.SignedThread()
	for i := range r.Threads {
		if &r.Threads[i] == signed {
			return i, "Main thread"
		}
	}
	return 0, "First thread"
}

// unfoldFirst opens the first frame that has source or variables.
func unfoldFirst(s stack) {
	hasCode := func(r row) bool { return r.Inside != nil && len(r.Inside.Source)+len(r.Inside.Variables) > 0 }
	for _, run := range s.Runs {
		if i := slices.IndexFunc(run.Rows, hasCode); i >= 0 && run.Fold == "" {
			run.Rows[i].Open = true
			return
		}
	}
}

func (l *layout) threads(r *crash.Report, members []int) threads {
	first := &r.Threads[members[0]]
	var titles []string
	for _, i := range members {
		titles = append(titles, threadTitle(i, &r.Threads[i]))
	}
	t := threads{
		Title: titles[0], IDs: strings.Join(titles, "\n"), Count: len(members), Depth: len(first.Frames),
		Guesses: slices.ContainsFunc(first.Frames, func(f crash.Frame) bool { return f.Guess }),
		Stack:   l.stack(first.Frames, report.StopText(first.Stop)),
	}
	if len(members) > 1 {
		t.Title = count(len(members), "thread")
	}
	if len(first.Frames) > 0 {
		t.Top = frameName(&first.Frames[0])
	}
	return t
}

func threadTitle(index int, t *crash.Thread) string {
	title := fmt.Sprintf("Thread %d, id %d", index, t.ID)
	if t.Name != "" {
		title += ` "` + text.Plain(t.Name) + `"`
	}
	return title
}

// equalStacks sorts all threads but one into lists of those that would look the same, the longest list first.
func equalStacks(all []crash.Thread, except int) [][]int {
	var lists [][]int
	listOf := map[string]int{}
	for i := range all {
		if i == except {
			continue
		}
		key := stackKey(&all[i], i)
		if _, seen := listOf[key]; !seen {
			listOf[key], lists = len(lists), append(lists, nil)
		}
		lists[listOf[key]] = append(lists[listOf[key]], i)
	}
	slices.SortStableFunc(lists, func(a, b []int) int { return cmp.Compare(len(b), len(a)) })
	return lists
}

func stackKey(t *crash.Thread, index int) string {
	key := []byte{byte(t.Stop)}
	for i := range t.Frames {
		f := &t.Frames[i]
		if f.Registers != nil || f.Locals != nil {
			return fmt.Sprint("values of thread ", index) // they hold for no other
		}
		key = append(binary.LittleEndian.AppendUint64(key, f.RIP), byte(f.Method))
		key, _ = binary.Append(key, binary.LittleEndian, []bool{f.Guess, f.IsReturn, f.Damaged, f.Unsupported})
	}
	return string(key)
}

func describeFile(s crash.Search, damaged bool) moduleFile {
	f := moduleFile{State: strings.ReplaceAll(string(s.Status), "_", " "), Path: s.Path}
	switch s.Status {
	case crash.Missing, crash.Mismatched:
		f.Class = "warn"
	case crash.NotNeeded:
		f.Class = "soft"
	}
	if damaged {
		f.State, f.Class = f.State+", damaged", "warn"
	}
	return f
}
