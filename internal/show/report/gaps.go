package report

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/file"
)

// Gaps says, a line at a time, what a report had to do without, and where that was looked for.
func Gaps(r *crash.Report, verbose bool, warnf func(format string, args ...any)) {
	for _, warning := range r.Warnings {
		warnf("%s: %s", r.Path, warning)
	}
	var missing, places []string
	for i := range r.Modules {
		m := &r.Modules[i]
		misses(m.Name, "image "+m.CodeID, &m.Image, verbose, warnf)
		misses(m.Name, strings.TrimSpace("symbols "+m.DebugID), &m.Symbols, verbose, warnf)
		if !LacksCode(m) {
			continue
		}
		missing = append(missing, m.Name)
		for _, miss := range m.Image.Misses {
			// A server is named once, and not with each file's path.
			place := miss.Place
			if u, err := url.Parse(place); err == nil && u.Host != "" {
				place = u.Scheme + "://" + u.Host
			}
			if !slices.Contains(places, place) {
				places = append(places, place)
			}
		}
	}
	if len(missing) > 0 {
		warnf("no matching image for %s; looked in %s",
			strings.Join(missing, ", "), cmp.Or(strings.Join(places, ", "), "the dump"))
		warnf("their callers are guesses; name a folder with those files, or a server with --symbols-url")
	}
}

// LacksCode reports whether a walk needed a module, and had neither its image nor a symbol file to unwind it by.
func LacksCode(m *crash.Module) bool {
	noImage := m.Image.Status == crash.Missing || m.Image.Status == crash.Mismatched
	return noImage && !file.HasExtension(m.Symbols.Path, ".sym")
}

func misses(module, what string, s *crash.Search, verbose bool, warnf func(format string, args ...any)) {
	found := s.Status == crash.Found || s.Status == crash.InDump
	for _, miss := range s.Misses {
		inDoubt := miss.Place == s.Path // it was used for want of a better file
		if verbose || (miss.Cause != "" && (!found || inDoubt)) {
			warnf("%s: looking for its %s: %s: %s", module, what, miss.Place, cmp.Or(miss.Cause, "not there"))
		}
	}
	if verbose && s.Path != "" {
		warnf("%s: using %s", module, s.Path)
	}
}
