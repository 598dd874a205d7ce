package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/unwind"
)

// Wanted ranks the files that one or more reports had to do without. The zero value is ready for use.
type Wanted struct {
	images, pdbs   ranking
	partlySearched map[string]bool // folders
}

// A ranking has the use of each file, by its name in lower case.
type ranking map[string]*use

// A use counts the frames that a file would settle or name.
type use struct {
	name             string
	crashed, further int // in crashed threads, and in the others
}

// Add counts what a report lacks.
func (w *Wanted) Add(r *crash.Report) {
	if w.images == nil {
		w.images, w.pdbs, w.partlySearched = ranking{}, ranking{}, map[string]bool{}
	}
	if r.Process.WOW64 { // no file would give the stacks that matter
		return
	}
	if lacksAFile(r.Modules) || lacksAFile(r.Unloaded) {
		for i := range r.Threads {
			w.addThread(&r.Threads[i], r.Crash != nil && r.Crash.Thread == i)
		}
	}
	for i := range r.Modules {
		for _, miss := range slices.Concat(r.Modules[i].Image.Misses, r.Modules[i].Symbols.Misses) {
			if metBound(miss) {
				w.partlySearched[miss.Place] = true
			}
		}
	}
}

func metBound(miss crash.Miss) bool { return miss.Cause == store.ErrBound.Error() }

// addThread counts a guess for the nearest module above it that lacks
// its code, and for its own, whose code would bear it out or refute it.
func (w *Wanted) addThread(t *crash.Thread, crashed bool) {
	var above *crash.Module
	for i := range t.Frames {
		f := &t.Frames[i]
		if !f.Guess {
			above = nil
		} else if above != nil {
			w.images.count(above.Name, crashed)
		}
		m := cmp.Or(f.Module, f.Unloaded)
		if m == nil {
			continue
		}
		if lacksCode(m) {
			if f.Guess && m != above {
				w.images.count(m.Name, crashed)
			}
			above = m
		}
		if lacksPDB(m) && !f.Unsupported {
			w.pdbs.count(m.DebugFile, crashed)
		}
	}
	if above != nil && t.Stop != unwind.StopEnd {
		w.images.count(above.Name, crashed) // for the callers that were not found
	}
}

func isLacking(s crash.Search) bool { return s.Status == crash.Missing || s.Status == crash.Mismatched }

func lacksAFile(modules []crash.Module) bool {
	return slices.ContainsFunc(modules, func(m crash.Module) bool { return lacksCode(&m) || lacksPDB(&m) })
}

func lacksPDB(m *crash.Module) bool { return m.DebugFile != "" && isLacking(m.Symbols) }

// lacksCode reports whether a walk needed a module, and had neither its image nor a symbol file to unwind it by.
func lacksCode(m *crash.Module) bool {
	return isLacking(m.Image) && !file.HasExtension(m.Symbols.Path, ".sym")
}

func (r ranking) count(name string, crashed bool) {
	const maxFiles = 1 << 14 // a batch of dumps may name any number
	key := strings.ToLower(name)
	if r[key] == nil {
		if len(r) == maxFiles {
			return
		}
		r[key] = &use{name: name}
	}
	u := r[key]
	u.name = max(u.name, name) // one spelling, whichever dump came first
	if crashed {
		u.crashed++
	} else {
		u.further++
	}
}

// String names the most useful files.
func (r ranking) String() string { return firstFew(r.names()) }

// names returns the files, the most useful first.
func (r ranking) names() []string {
	var names []string
	for _, u := range slices.SortedFunc(maps.Values(r), func(a, b *use) int {
		return cmp.Or(cmp.Compare(b.crashed, a.crashed), cmp.Compare(b.further, a.further), cmp.Compare(a.name, b.name))
	}) {
		names = append(names, u.name)
	}
	return names
}

// firstFew joins the first names of a list, and counts the rest.
func firstFew(names []string) string {
	const shown = 5
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}

// Summarize says in a line each which images and PDBs a batch of dumps lacked.
func (w *Wanted) Summarize(warnf func(format string, args ...any)) {
	if len(w.images) > 0 {
		warnf("some frames are guesses, for want of the images of %s", w.images)
	}
	w.warnOfTheRest(warnf)
}

func (w *Wanted) warnOfTheRest(warnf func(format string, args ...any)) {
	if len(w.pdbs) > 0 {
		warnf("some names and lines are missing, for want of %s", w.pdbs)
	}
	if len(w.partlySearched) > 0 {
		warnf("%s: %v", firstFew(slices.Sorted(maps.Keys(w.partlySearched))), store.ErrBound)
	}
}
