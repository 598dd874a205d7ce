package triage

import (
	"bufio"
	"fmt"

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
		for i := range g.top() {
			report.Text{Out: out, Colors: colors}.Frame(i, &g.Frames[i])
		}
		fmt.Fprintf(out, "     example: %s\n\n", text.Plain(g.Example))
	}
	for _, b := range s.Bad() {
		fmt.Fprintf(out, "%s  %s\n", colors.Red("bad dump"), text.Plain(b.Path+": "+b.Problem))
	}
	fmt.Fprintf(out, "%s in %s, %d bad\n", show.Count(s.read, "dump"), show.Count(len(groups), "group"), len(s.bad))
}

// WriteJSON writes the groups as one document.
func (s *Summary) WriteJSON(w *text.JSON) {
	w.Object("", func() {
		w.Int("dumps", int64(s.read))
		text.Objects(w, "groups", s.Groups(), func(item **Group) {
			g := *item
			w.Int("count", int64(len(g.Dumps)))
			w.String("signature", g.Signature)
			w.String("reason", g.Reason)
			w.String("example", g.Example)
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
	})
}

func (b BadDump) writeJSON(w *text.JSON) {
	w.String("path", b.Path)
	w.String("error", b.Problem)
}

// top returns the frames that the text and the JSON show.
func (g *Group) top() []crash.Frame {
	const shownFrames = 5
	return g.Frames[:min(len(g.Frames), shownFrames)]
}
