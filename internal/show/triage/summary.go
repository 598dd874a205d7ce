package triage

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/show/report"
)

// A Summary gathers outcomes. The zero value is empty, and ready for use.
type Summary struct {
	groups map[string]*group
	bad    []BadDump
	read   int
	wanted report.Wanted
}

// A group is the dumps with one signature.
type group struct {
	signature, reason, example string
	frames                     []crash.Frame // the top of the example's stack
	count                      int
}

// A BadDump is a file that gave no report.
type BadDump struct{ Path, Problem string }

func (o Outcome) bad() BadDump {
	return BadDump{o.Path, strings.TrimPrefix(o.Err.Error(), o.Path+": ")}
}

// Add counts an outcome, and keeps no more of its report than is shown.
func (s *Summary) Add(o Outcome) {
	if o.Err != nil {
		s.bad = append(s.bad, o.bad())
		return
	}
	if s.read == 0 {
		s.groups = map[string]*group{}
	}
	s.read++
	s.wanted.Add(o.Report)
	if o.Line == nil {
		s.addToGroup(o)
	}
}

func (s *Summary) addToGroup(o Outcome) {
	const shownFrames = 5
	g := s.groups[o.signature]
	if g == nil {
		g = &group{signature: o.signature}
		s.groups[o.signature] = g
	}
	// The first path is the example, so that the result does not depend on timing.
	g.count++
	if g.count == 1 || o.Path < g.example {
		g.example, g.reason, g.frames = o.Path, "no exception", nil
		if c := o.Report.Crash; c != nil {
			frames := o.Report.Threads[c.Thread].Frames
			g.reason = c.Reason
			for _, f := range frames[:min(len(frames), shownFrames)] {
				g.frames = append(g.frames, detached(f))
			}
		}
	}
}

// detached copies what is shown of a frame, so that its report need not stay in memory.
func detached(f crash.Frame) crash.Frame {
	kept := crash.Frame{Address: f.Address, Symbol: f.Symbol}
	if f.Module != nil {
		kept.Module = &crash.Module{Name: f.Module.Name, Base: f.Module.Base}
	}
	return kept
}

// Done returns the number of outcomes.
func (s *Summary) Done() int { return s.read + len(s.bad) }

// Bad returns the files that gave no report, in order of path.
func (s *Summary) Bad() []BadDump {
	slices.SortFunc(s.bad, func(a, b BadDump) int { return cmp.Compare(a.Path, b.Path) })
	return s.bad
}

// Wanted returns the files that the walks had to do without.
func (s *Summary) Wanted() *report.Wanted { return &s.wanted }

// sortedGroups returns the groups, the largest first.
func (s *Summary) sortedGroups() []*group {
	return slices.SortedFunc(maps.Values(s.groups), func(a, b *group) int {
		return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.signature, b.signature))
	})
}
