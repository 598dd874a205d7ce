package report

import (
	"cmp"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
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
		inDoubt := miss.Place == s.Path                  // it was used for want of a better file
		isProblem := miss.Cause != "" && !metBound(miss) // that is said once, and not for each module
		if verbose || (isProblem && (!found || inDoubt)) {
			warnf("%s: looking for its %s: %s: %s", module, what, miss.Place, cmp.Or(miss.Cause, "not there"))
		}
	}
	if verbose && s.Path != "" {
		warnf("%s: using %s", module, s.Path)
	}
}
