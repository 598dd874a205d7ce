package show

import (
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/text"
)

// AsRVA is the argument shown for an image, whose addresses users know by their RVAs.
func AsRVA(rva uint32) uint32 { return rva }

// ScopeJSON writes the fields of a scope. Shown turns an RVA into the number that users know it by.
func ScopeJSON(w *text.JSON, s *handler.Scope, shown func(uint32) uint32) {
	text.Objects(w, "ranges", s.Ranges, func(r *handler.Range) { RangeJSON(w, *r, shown) })
	text.Objects(w, "actions", s.Actions, func(a *handler.Action) {
		w.String("kind", string(a.Kind))
		w.OptionalString("type", a.Type)
		if a.Filter != 0 {
			w.Hex("filter", uint64(shown(a.Filter)))
		}
		w.Hex("address", uint64(shown(a.Address)))
	})
}

// RangeJSON writes the fields of a range.
func RangeJSON(w *text.JSON, r handler.Range, shown func(uint32) uint32) {
	w.Hex("begin", uint64(shown(r.Begin)))
	w.Hex("end", uint64(shown(r.Begin)+r.End-r.Begin))
}

// Scope returns a scope on one line, as in "try 0x1010-0x1020: catch (int) at 0x1030".
func Scope(s *handler.Scope, shown func(uint32) uint32) string {
	var line strings.Builder
	line.WriteString("try")
	for _, r := range s.Ranges {
		fmt.Fprintf(&line, " %#x-%#x", shown(r.Begin), shown(r.Begin)+r.End-r.Begin)
	}
	separator := ":"
	for _, a := range s.Actions {
		fmt.Fprintf(&line, "%s %s", separator, a.Kind)
		separator = ","
		switch {
		case a.Kind == handler.Catch || a.Kind == handler.Specification:
			fmt.Fprintf(&line, " (%s)", text.Plain(a.Type))
		case a.Filter != 0:
			fmt.Fprintf(&line, " (filter %#x)", shown(a.Filter))
		}
		fmt.Fprintf(&line, " at %#x", shown(a.Address))
	}
	return line.String()
}
