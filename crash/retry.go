package crash

import (
	"context"
	"slices"
	"time"

	"github.com/unwind64/unwind64/internal/symbols/store"
)

// searchContext returns the context for finding files. It ends before a deadline
// of ctx, to leave time for a report from the files that there are.
func searchContext(ctx context.Context, s *store.Store) (context.Context, context.CancelFunc) {
	const longestReserve = 2 * time.Second
	deadline, ok := ctx.Deadline()
	if !ok || !s.HasServers() {
		return ctx, func() {}
	}
	reserve := min(time.Until(deadline)/4, longestReserve)
	return context.WithDeadline(ctx, deadline.Add(-reserve))
}

// noteOutages says what kept files from the report. Other warnings do not crowd these out.
func (j *job) noteOutages() {
	var warnings []string
	for _, m := range slices.Concat(j.modules, j.unloaded) {
		var outages []store.Outage
		if m.code != nil && m.Image.Status != InDump {
			outages = m.code.outages
		}
		if m.naming != nil {
			outages = slices.Concat(outages, m.naming.debug.Result.Outages())
		}
		for _, outage := range outages {
			warnings = append(warnings, outage.Warning())
		}
	}
	slices.Sort(warnings)
	warnings = slices.Compact(warnings)
	j.report.Retry = len(warnings) > 0
	j.report.Warnings = append(j.report.Warnings, warnings[:min(len(warnings), maxWarnings)]...)
}
