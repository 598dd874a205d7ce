package inspect

import (
	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
)

func (v *entryView) writeJSON(w *text.JSON) {
	WriteEntry(w, v.shown(v.entry))
	w.OptionalString("name", v.name)
	w.OptionalString("section", v.file.Section(v.entry.Begin))
	if v.err != nil {
		w.String("error", v.err.Error())
		return
	}
	if v.record.Function != v.entry {
		w.Object("indirect", func() { WriteEntry(w, v.shown(v.record.Function)) })
	}
	info := v.shownInfo()
	WriteRecord(w, &info, func() { v.writeHandlerJSON(w) })
}

func (v *entryView) writeHandlerJSON(w *text.JSON) {
	w.String("kind", string(v.identity.Kind))
	w.OptionalString("evidence", string(v.identity.Evidence))
	w.OptionalString("name", v.identity.Name)
	w.Hex("data", uint64(v.file.Shown(v.record.HandlerData())))
	if v.dataErr != nil {
		w.String("error", v.dataErr.Error())
	}
	data := v.data
	if data == nil {
		return
	}
	if data.Noexcept {
		w.Bool("noexcept", true)
	}
	if len(data.Scopes) > 0 {
		text.Objects(w, "scopes", data.Scopes, func(s *handler.Scope) { show.ScopeJSON(w, s, v.file.Shown) })
	}
	if len(data.States) > 0 {
		text.Objects(w, "states", data.States, func(s *handler.State) {
			w.Int("parent", int64(s.Parent))
			if s.Cleanup != 0 {
				w.Hex("cleanup", uint64(v.file.Shown(s.Cleanup)))
			}
		})
		text.Objects(w, "state_ranges", data.StateRanges, func(s *handler.StateRange) {
			show.RangeJSON(w, s.Range, v.file.Shown)
			w.Int("state", int64(s.State))
		})
	}
	if c := data.Cookie; c != nil {
		w.Object("cookie", func() {
			w.Int("offset", int64(c.Offset))
			if c.Alignment != 0 {
				w.Int("base_offset", int64(c.BaseOffset))
				w.Int("alignment", int64(c.Alignment))
			}
		})
	}
}
