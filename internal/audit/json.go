package audit

import (
	"github.com/unwind64/unwind64/internal/base/text"
)

// WriteJSON writes every finding as one document.
func (a *Audit) WriteJSON(w *text.JSON) {
	w.Object("", func() {
		text.Objects(w, "files", a.files, func(file *checkedFile) {
			w.String("path", file.path)
			w.OptionalString("member", file.member)
			w.Int("verified", int64(file.verified))
			w.Int("mismatched", int64(file.mismatched))
			w.Int("undecided", int64(len(file.undecided)))
			w.Int("suppressed", int64(file.suppressed))
			text.Objects(w, "findings", file.findings, func(f *namedFinding) { f.writeJSON(w) })
			text.Objects(w, "undecided_functions", file.undecided, func(u *undecidedEntry) {
				w.Hex("function", uint64(u.Function))
				w.OptionalString("name", u.name)
				w.String("reason", u.Reason)
			})
		})
		if len(a.unchecked) > 0 {
			text.Objects(w, "unchecked", a.unchecked, func(cause *string) { w.String("reason", *cause) })
		}
		if stale := a.stale(); len(stale) > 0 {
			text.Objects(w, "stale", stale, func(item *baselineItem) { item.writeJSON(w) })
		}
	})
}

func (item *baselineItem) writeJSON(w *text.JSON) {
	w.String("file", item.File)
	w.String("function", item.Function)
	w.String("rule", item.Rule)
	w.String("severity", item.Severity)
	w.Int("count", int64(item.Count))
}

func (f *namedFinding) writeJSON(w *text.JSON) {
	w.Hex("function", uint64(f.Function))
	w.Hex("address", uint64(f.Address))
	w.String("severity", string(f.Severity))
	w.String("rule", f.Rule)
	w.String("message", f.Message)
	w.String("fix", f.Fix)
	w.OptionalString("name", f.name)
	w.OptionalString("section", f.section)
	w.OptionalString("instruction", f.instruction)
	w.OptionalString("convention", string(f.Convention))
	if f.Toolchain {
		w.Bool("toolchain", true)
	}
	if f.position.File != "" {
		w.String("file", f.position.File)
		w.Int("line", int64(f.position.Line))
	}
}
