package crash

import (
	"maps"
	"slices"
	"time"

	"github.com/unwind64/unwind64/internal/base/text"
)

// dumpFields writes what the dump says of itself.
func (e encoder) dumpFields() {
	r := e.r
	if r.Time.IsZero() {
		e.Null("time")
	} else {
		e.String("time", r.Time.UTC().Format(time.RFC3339))
	}
	e.Object("annotations", func() {
		for _, key := range slices.Sorted(maps.Keys(r.Annotations)) {
			e.Member(key, r.Annotations[key])
		}
	})
}

// crashingThread returns the index of the thread that crashed or else asked for the dump, or -1.
func (e encoder) crashingThread() int {
	if e.r.Crash != nil {
		return e.r.Crash.Thread
	}
	return slices.IndexFunc(e.r.Threads, func(t Thread) bool { return t.Requested })
}

func (e encoder) noCrash() {
	e.nulls("type", "address")
	thread := e.crashingThread()
	e.intOrNull("crashing_thread", int64(thread), thread >= 0)
	e.Null("instruction")
	if e.r.ExceptionLost {
		e.Bool("exception_lost", true)
	}
}

func (e encoder) source(f *Frame) {
	line := func(l *SourceLine) {
		e.Int("line", int64(l.Number))
		e.String("text", l.Text)
	}
	if len(f.Source) > 0 {
		text.Objects(e.JSON, "source", f.Source, line)
	}
	if slices.ContainsFunc(f.InlineSource, func(lines []SourceLine) bool { return len(lines) > 0 }) {
		e.Array("inline_source", func() {
			for _, lines := range f.InlineSource {
				text.Objects(e.JSON, "", lines, line)
			}
		})
	}
	if f.SourceDiffers {
		e.Bool("source_differs", true)
	}
}

// unloadedAt lists the modules that used to be at a frame's address, each with the offsets that it had there.
func (e encoder) unloadedAt(f *Frame) {
	const maxListed = 16
	if f.Unloaded == nil {
		e.Null("unloaded_modules")
		return
	}
	offsets, listed := map[string][]uint64{f.Unloaded.Name: {f.Instruction() - f.Unloaded.Base}}, 1
	for i := 0; i < min(len(e.r.Unloaded), maxUnloaded) && listed < maxListed; i++ {
		m := &e.r.Unloaded[i]
		offset := f.Instruction() - m.Base
		if offset < uint64(m.Size) && !slices.Contains(offsets[m.Name], offset) {
			offsets[m.Name] = append(offsets[m.Name], offset)
			listed++
		}
	}
	text.Objects(e.JSON, "unloaded_modules", slices.Sorted(maps.Keys(offsets)), func(name *string) {
		e.String("module", *name)
		e.Array("offsets", func() {
			for _, offset := range slices.Sorted(slices.Values(offsets[*name])) {
				e.Words("", offset)
			}
		})
	})
}
