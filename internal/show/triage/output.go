package triage

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/show/report"
)

// WriteText writes the groups for people.
func (s *Summary) WriteText(out *bufio.Writer, colors show.Palette) {
	groups := s.Groups()
	for _, g := range groups {
		fmt.Fprintf(out, "%s  %s\n", colors.Bold(show.Count(len(g.Dumps), "dump")), text.Plain(g.Signature))
		if g.Diagnosis != nil {
			fmt.Fprintf(out, "     %s\n", text.Plain(g.Diagnosis.Text))
		}
		for i := range g.topToCause() {
			report.Text{Out: out, Colors: colors}.Frame(i, &g.Frames[i])
		}
		g.writeMembers(out)
	}
	for _, b := range s.Bad() {
		fmt.Fprintf(out, "%s  %s\n", colors.Red("bad dump"), text.Plain(b.Path+": "+b.Problem))
	}
	fmt.Fprintf(out, "%s in %s, %d bad", show.Count(s.read, "dump"), show.Count(len(groups), "group"), len(s.bad))
	if s.Skipped > 0 {
		fmt.Fprintf(out, ", %s skipped", show.Count(s.Skipped, "other file"))
	}
	fmt.Fprintln(out)
}

// writeMembers says when the group's dumps were written, by which versions, and where they are.
func (g *Group) writeMembers(out *bufio.Writer) {
	const layout = time.DateTime + " UTC"
	field := func(name, value string) {
		if value != "" {
			fmt.Fprintf(out, "     %s: %s\n", name, text.Plain(value))
		}
	}
	switch {
	case g.First.IsZero():
	case g.First.Equal(g.Last):
		field("seen", g.First.Format(layout))
	default:
		field("seen", g.First.Format(layout)+" to "+g.Last.Format(layout))
	}
	var versions, others []string
	known := false
	for _, v := range g.Versions() {
		known = known || v.Version != ""
		name := strings.TrimSpace(v.Program + " " + cmp.Or(v.Version, "of no known version"))
		versions = append(versions, fmt.Sprintf("%s (%d)", name, v.Count))
	}
	if known {
		field("versions", shortList(versions))
	}
	field("example", g.Example)
	for _, d := range slices.Backward(g.Dumps) {
		if d.Path != g.Example {
			others = append(others, d.Path)
		}
	}
	field("others", shortList(others))
	fmt.Fprintln(out)
}

func shortList(items []string) string {
	const shown = 4
	if len(items) <= shown {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s, and %d more (--json lists all)", strings.Join(items[:shown], ", "), len(items)-shown)
}

func (g *Group) writeMembersJSON(w *text.JSON) {
	optional := func(name, value string) {
		if value != "" {
			w.String(name, value)
		}
	}
	optional("first_time", timeText(g.First))
	optional("last_time", timeText(g.Last))
	text.Objects(w, "versions", g.Versions(), func(v *Version) {
		optional("program", v.Program)
		optional("version", v.Version)
		w.Int("count", int64(v.Count))
	})
	text.Objects(w, "dumps", g.Dumps, func(d *Dump) {
		w.String("path", d.Path)
		optional("time", timeText(d.Time))
		optional("program", d.Program)
		optional("version", d.Version)
	})
}

func timeText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.Format(time.RFC3339)
}

// WriteJSON writes the groups as one document.
func (s *Summary) WriteJSON(w *text.JSON) {
	w.Object("", func() {
		w.Int("dumps", int64(s.read))
		w.Int("skipped", int64(s.Skipped))
		text.Objects(w, "groups", s.Groups(), func(item **Group) {
			g := *item
			w.Int("count", int64(len(g.Dumps)))
			w.String("signature", g.Signature)
			w.String("reason", g.Reason)
			w.String("example", g.Example)
			if g.Diagnosis != nil {
				w.Object("diagnosis", func() {
					w.String("kind", string(g.Diagnosis.Kind))
					w.String("text", g.Diagnosis.Text)
				})
			}
			g.writeMembersJSON(w)
			text.Objects(w, "frames", g.top(), func(f *crash.Frame) {
				if f.Module != nil {
					w.String("module", f.Module.Name)
					w.Hex("module_offset", f.Instruction()-f.Module.Base)
				}
				if f.Symbol != nil {
					w.String("function", f.Symbol.Function)
				}
				w.Bool("guess", f.Guess)
			})
		})
		text.Objects(w, "bad", s.Bad(), func(b *BadDump) { b.writeJSON(w) })
		s.retries.writeJSON(w)
	})
}

func (b BadDump) writeJSON(w *text.JSON) {
	w.String("path", b.Path)
	w.String("error", b.Problem)
}

// topToCause returns the frames that the text shows. They go on to the first that the
// signature names, which lies below those of the runtime after a throw or an abort.
func (g *Group) topToCause() []crash.Frame {
	parts := strings.Split(g.Signature, " | ")
	cause := slices.IndexFunc(g.Frames, func(f crash.Frame) bool {
		if f.Module == nil {
			return false
		}
		name := fmt.Sprintf("%s+%#x", strings.ToLower(f.Module.Name), f.Instruction()-f.Module.Base)
		if f.Symbol != nil {
			name = strings.ToLower(f.Module.Name) + "!" + f.Symbol.Function
		}
		return slices.Contains(parts, name)
	})
	return g.Frames[:max(len(g.top()), cause+1)]
}

// top returns the frames that the JSON shows.
func (g *Group) top() []crash.Frame {
	const shownFrames = 5
	return g.Frames[:min(len(g.Frames), shownFrames)]
}
