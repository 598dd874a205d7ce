package page

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show/triage"
)

type triageView struct {
	Headline, Interrupted string
	Facts                 facts
	Chart                 *chart
	Groups                list[group]
	Gaps, Bad             []string
}

type group struct {
	Count          int
	Share, LastDay string
	Top, Rest      string // of the signature
	Diagnosis      string
	Facts          facts
	Trend          *trend
	Stack          stack
	Paths          string
	Open           bool
}

// Triage writes the page of many dumps. Total is how many there were to walk.
func Triage(out io.Writer, s *triage.Summary, total int) error {
	groups := s.Groups()
	var dumps []triage.Dump
	for _, g := range groups {
		dumps = append(dumps, g.Dumps...)
	}
	all := points(dumps)
	v := triageView{Headline: count(len(dumps), "dump") + " in " + count(len(groups), "group"), Chart: newChart(all)}
	if s.Done() < total {
		v.Interrupted = fmt.Sprintf("The run was interrupted after %s of %s.", number(s.Done()), count(total, "dump"))
	}
	v.Facts.addTimes(dumps)
	v.Facts.add("Versions", number(len(countVersions(all))))
	v.Facts.add("Bad dumps", number(len(s.Bad())))
	if s.Skipped > 0 {
		v.Facts.add("Other files skipped", number(s.Skipped))
	}
	var l layout
	var views []group
	for i, g := range groups {
		view := l.group(g, v.Chart)
		view.Share, view.Open = share(len(g.Dumps), len(dumps)), i == 0
		views = append(views, view)
	}
	v.Groups = newList(views)
	s.Wanted().Summarize(func(format string, args ...any) { v.Gaps = append(v.Gaps, fmt.Sprintf(format, args...)) })
	for _, b := range s.Bad() {
		v.Bad = append(v.Bad, text.Plain(b.Path+": "+b.Problem))
	}
	return write(out, "triage.html", v)
}

func (l *layout) group(g *triage.Group, c *chart) group {
	own := points(g.Dumps)
	v := group{Count: len(g.Dumps), LastDay: formatTime(g.Last, dayLayout), Paths: paths(g.Dumps)}
	// The first function tells groups apart better than the reason does, so it leads.
	parts := strings.Split(g.Signature, " | ")
	top := max(0, slices.IndexFunc(parts, func(part string) bool { return strings.ContainsAny(part, "!+") }))
	v.Top = parts[top]
	if top <= 1 { // from further down, it would leave a gap in the chain of calls
		parts = slices.Delete(parts, top, top+1)
	}
	v.Rest = strings.Join(parts, " · ")
	if g.Diagnosis != nil {
		v.Diagnosis = g.Diagnosis.Text
	}
	v.Facts.addTimes(g.Dumps)
	v.Facts.add("Versions", versions(own))
	v.Facts.addCode("Example", g.Example)
	end := ""
	if g.Omitted > 0 {
		end = "and " + count(g.Omitted, "more frame")
	}
	if l.spent < maxLaidOut {
		v.Trend = c.trend(own)
	}
	v.Stack = l.stack(g.Frames, end)
	return v
}

// PlainFacts stands for the facts on a page that is full.
func (g group) PlainFacts() string {
	var lines []string
	for _, f := range g.Facts {
		lines = append(lines, f.Name+": "+text.Plain(f.Value))
	}
	return strings.Join(lines, "\n")
}

func (f *facts) addTimes(dumps []triage.Dump) {
	var times []time.Time
	for _, d := range dumps {
		if isDated(d.Time) {
			times = append(times, d.Time)
		}
	}
	if len(times) > 0 {
		f.add("First seen", formatTime(slices.MinFunc(times, time.Time.Compare), timeLayout))
		f.add("Last seen", formatTime(slices.MaxFunc(times, time.Time.Compare), timeLayout))
	}
}

func points(dumps []triage.Dump) []point {
	points := make([]point, len(dumps))
	for i, d := range dumps {
		points[i] = point{d.Time, versionName(d)}
	}
	return points
}

func versionName(d triage.Dump) string {
	return cmp.Or(strings.TrimSpace(d.Program+" "+d.Version), "unknown")
}

func versions(points []point) string {
	counts := countVersions(points)
	all := commonestFirst(counts)
	var named []string
	for _, version := range all[:min(len(all), maxVersions)] {
		named = append(named, fmt.Sprintf("%s (%s)", version, number(counts[version])))
	}
	if len(all) > len(named) {
		named = append(named, "and "+count(len(all)-len(named), "other"))
	}
	return strings.Join(named, ", ")
}

func paths(dumps []triage.Dump) string {
	var lines strings.Builder
	for _, d := range dumps {
		when := cmp.Or(formatTime(d.Time, time.DateTime), "no time")
		fmt.Fprintf(&lines, "%-19s  %s\n", when, text.Plain(versionName(d)+"  "+d.Path))
	}
	return lines.String()
}

func share(part, whole int) string {
	if part*100 < whole {
		return "<1%"
	}
	return fmt.Sprintf("%d%%", (part*100+whole/2)/whole)
}
