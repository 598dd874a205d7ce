package triage

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/show/report"
)

// A Summary gathers outcomes. The zero value is empty, and ready for use.
type Summary struct {
	Skipped int // files in folders that hold no dump

	done    int
	groups  map[string]*Group
	bad     []BadDump
	read    int
	wanted  report.Wanted
	retries retries
}

// A BadDump is a file that gave no report.
type BadDump struct{ Path, Problem string }

func (o Outcome) bad() BadDump {
	return BadDump{o.Path, strings.TrimPrefix(o.Err.Error(), o.Path+": ")}
}

// Add counts an outcome, and keeps no more of its report than is shown.
func (s *Summary) Add(o Outcome) {
	s.done++
	if o.skipped() {
		s.Skipped++
		return
	}
	if o.Err != nil {
		s.bad = append(s.bad, o.bad())
		return
	}
	if s.read == 0 {
		s.groups = map[string]*Group{}
	}
	s.read++
	s.wanted.Add(o.Report)
	s.retries.add(o)
	if o.Line == nil {
		s.addToGroup(o)
	}
}

func (s *Summary) addToGroup(o Outcome) {
	g := s.groups[o.Signature]
	if g == nil {
		g = &Group{Signature: o.Signature}
		s.groups[o.Signature] = g
	}
	g.add(o.Path, o.Report)
}

// Done returns the number of outcomes.
func (s *Summary) Done() int { return s.done }

// Empty reports whether there was no dump, good or bad.
func (s *Summary) Empty() bool { return s.read+len(s.bad) == 0 }

// Bad returns the files that gave no report, in order of path.
func (s *Summary) Bad() []BadDump {
	slices.SortFunc(s.bad, func(a, b BadDump) int { return cmp.Compare(a.Path, b.Path) })
	return s.bad
}

// Wanted returns the files that the walks had to do without.
func (s *Summary) Wanted() *report.Wanted { return &s.wanted }

// Groups returns the groups, the largest first.
func (s *Summary) Groups() []*Group {
	for _, g := range s.groups {
		slices.SortFunc(g.Dumps, func(a, b Dump) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Path, b.Path)) })
	}
	return slices.SortedFunc(maps.Values(s.groups), func(a, b *Group) int {
		return cmp.Or(cmp.Compare(len(b.Dumps), len(a.Dumps)), cmp.Compare(a.Signature, b.Signature))
	})
}
