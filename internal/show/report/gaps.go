package report

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/symbols/store"
)

// Gaps says, a line at a time, what a report had to do without, and where that was looked for.
func Gaps(r *crash.Report, verbose bool, warnf func(format string, args ...any)) {
	for _, warning := range r.Warnings {
		warnf("%s: %s", r.Path, warning)
	}
	var wanted Wanted
	wanted.Add(r)
	var places []string
	for _, m := range slices.Concat(r.Modules, r.Unloaded) {
		misses(m.Name, "image "+m.CodeID, &m.Image, verbose, warnf)
		misses(m.Name, strings.TrimSpace("symbols "+m.DebugID), &m.Symbols, verbose, warnf)
		if wanted.images[strings.ToLower(m.Name)] == nil {
			continue
		}
		for _, miss := range m.Image.Misses {
			place := placeName(miss.Place)
			if place != "" && !slices.Contains(places, place) {
				places = append(places, place)
			}
		}
	}
	if len(wanted.images) > 0 {
		warnf("no matching image for %s; looked in %s", wanted.images, cmp.Or(firstFew(places), "the dump"))
		warnf("%s would settle most guesses; name a folder that has it, or a server with --symbols-url",
			wanted.images.names()[0])
	}
	wanted.warnOfTheRest(warnf)
	if servers := lackedFor(r, store.ErrForbidden); servers != "" {
		warnf("%s answered 403: it lacks those files, or wants a token by --symbols-header", servers)
	}
	if servers := lackedFor(r, store.ErrMissedLately); servers != "" {
		warnf("%s lacked files a short while ago, and was not asked again; --symbols-miss-secs 0 asks", servers)
	}
}

// lackedFor names the servers that gave a cause for the modules that have no symbols.
func lackedFor(r *crash.Report, cause error) string {
	servers := map[string]bool{}
	for _, m := range slices.Concat(r.Modules, r.Unloaded) {
		for _, miss := range slices.Concat(m.Image.Misses, m.Symbols.Misses) {
			if isLacking(m.Symbols) && miss.Cause == cause.Error() {
				servers[placeName(miss.Place)] = true
			}
		}
	}
	return firstFew(slices.Sorted(maps.Keys(servers)))
}

// isSaidOnce reports whether a miss has a cause that is given for the whole report, and not for each module.
func isSaidOnce(miss crash.Miss) bool {
	isServersMiss := miss.Cause == store.ErrForbidden.Error() || miss.Cause == store.ErrMissedLately.Error()
	return miss.Outage || isServersMiss || metBound(miss)
}

// placeName returns how to name a place that was searched, or "" if it does not exist, which has been said already.
func placeName(place string) string {
	if u, err := url.Parse(place); err == nil && u.Host != "" {
		return u.Scheme + "://" + u.Host // a server is named once, and not with each file's path
	}
	if place == "." {
		return "the current folder"
	}
	if _, err := os.Stat(place); errors.Is(err, fs.ErrNotExist) {
		return ""
	}
	return place
}

func misses(module, what string, s *crash.Search, verbose bool, warnf func(format string, args ...any)) {
	found := s.Status == crash.Found || s.Status == crash.InDump
	for _, miss := range s.Misses {
		inDoubt := miss.Place == s.Path // it was used for want of a better file
		isProblem := miss.Cause != "" && !isSaidOnce(miss)
		if verbose || (isProblem && (!found || inDoubt)) {
			warnf("%s: looking for its %s: %s: %s", module, what, miss.Place, cmp.Or(miss.Cause, "not there"))
		}
	}
	if verbose && s.Path != "" {
		warnf("%s: using %s", module, s.Path)
	}
}
