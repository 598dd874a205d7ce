package triage

import (
	"maps"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/symbols/store"
)

// retries are the dumps whose reports an outage made poorer, and the warnings that say how.
type retries struct {
	paths  []string
	causes map[string]bool
}

func (r *retries) add(o Outcome) {
	const maxCauses = 50
	if !o.Report.Retry {
		return
	}
	if r.causes == nil {
		r.causes = map[string]bool{}
	}
	r.paths = append(r.paths, o.Path)
	for _, warning := range o.Report.Warnings {
		if strings.HasPrefix(warning, store.OutagePrefix) && len(r.causes) < maxCauses {
			r.causes[warning] = true
		}
	}
}

func (r *retries) writeJSON(w *text.JSON) {
	list := func(key string, items []string) {
		w.Array(key, func() {
			for _, item := range items {
				w.String("", item)
			}
		})
	}
	w.Bool("retry", len(r.paths) > 0)
	if len(r.paths) > 0 {
		list("retry_dumps", slices.Sorted(slices.Values(r.paths)))
		list("warnings", slices.Sorted(maps.Keys(r.causes)))
	}
}

// WarnOfOutages says how many reports were made without files that another run may get, and why.
func (s *Summary) WarnOfOutages(warnf func(format string, args ...any)) {
	if len(s.retries.paths) == 0 {
		return
	}
	warnf("an outage may have kept files from %d of %d reports", len(s.retries.paths), s.read)
	for _, cause := range slices.Sorted(maps.Keys(s.retries.causes)) {
		warnf("%s", cause)
	}
}
