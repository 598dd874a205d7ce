// Package scopeout prints try scopes, the same way for every command.
package scopeout

import (
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/jsonout"
	"github.com/unwind64/unwind64/internal/base/plain"
)

// JSON writes the fields of a scope. Shown turns an RVA into the number that users know it by.
func JSON(w *jsonout.Writer, s *handler.Scope, shown func(uint32) uint32) {
	jsonout.Objects(w, "ranges", s.Ranges, func(r *handler.Range) { RangeJSON(w, *r, shown) })
	jsonout.Objects(w, "actions", s.Actions, func(a *handler.Action) {
		w.String("kind", string(a.Kind))
		w.OptionalString("type", a.Type)
		if a.Filter != 0 {
			w.Hex("filter", uint64(shown(a.Filter)))
		}
		w.Hex("address", uint64(shown(a.Address)))
	})
}

// RangeJSON writes the fields of a range.
func RangeJSON(w *jsonout.Writer, r handler.Range, shown func(uint32) uint32) {
	w.Hex("begin", uint64(shown(r.Begin)))
	w.Hex("end", uint64(shown(r.Begin)+r.End-r.Begin))
}

// Text returns a scope on one line, as in "try 0x1010-0x1020: catch (int) at 0x1030".
func Text(s *handler.Scope, shown func(uint32) uint32) string {
	var text strings.Builder
	text.WriteString("try")
	for _, r := range s.Ranges {
		fmt.Fprintf(&text, " %#x-%#x", shown(r.Begin), shown(r.Begin)+r.End-r.Begin)
	}
	separator := ":"
	for _, a := range s.Actions {
		fmt.Fprintf(&text, "%s %s", separator, a.Kind)
		switch separator = ","; {
		case a.Kind == handler.Catch || a.Kind == handler.Specification:
			fmt.Fprintf(&text, " (%s)", plain.Text(a.Type))
		case a.Filter != 0:
			fmt.Fprintf(&text, " (filter %#x)", shown(a.Filter))
		}
		fmt.Fprintf(&text, " at %#x", shown(a.Address))
	}
	return text.String()
}
