package unwind

import (
	"slices"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/resolve"
)

// A changingImage gains and loses functions while it is in use, as a *jit.Table does.
type changingImage interface {
	Image
	Generation() uint64
}

// A follower is the state of a Module whose image changes. All else in this
// package takes an image to be fixed, and so is given the follower's latest snapshot.
type follower struct {
	image changingImage

	mu     sync.Mutex
	latest snapshot
}

// A snapshot is an ordinary Module of one generation of an image.
type snapshot struct {
	image      changingImage
	generation uint64
	module     *Module
}

func (s snapshot) outdated() bool { return s.image.Generation() != s.generation }

// snapshot returns the image as it is now.
func (f *follower) snapshot() snapshot {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.latest.module == nil || f.latest.outdated() {
		// The generation is read first, so that a change in between outdates the snapshot.
		generation := f.image.Generation()
		module := &Module{image: resolve.New(f.image), plans: map[planKey]*plan{}}
		f.latest = snapshot{f.image, generation, module}
	}
	return f.latest
}

// A dependency says that a walker's sites hold for as long as a snapshot does.
type dependency struct {
	follower *follower
	oldest   snapshot
}

// fixed returns the module to take a new site from: m itself, or its latest snapshot.
func (w *Walker) fixed(m *Module) *Module {
	if m == nil || m.follower == nil {
		return m
	}
	latest := m.follower.snapshot()
	if !slices.ContainsFunc(w.dependencies, func(d dependency) bool { return d.follower == m.follower }) {
		w.dependencies = append(w.dependencies, dependency{m.follower, latest})
	}
	return latest.module
}

// catchUp forgets every site if an image that some came from has changed. It
// runs once a walk, so that the steps themselves check nothing.
func (w *Walker) catchUp() {
	if len(w.dependencies) > 0 { // apart from the rest, so that this test is inlined
		w.forgetIfOutdated()
	}
}

func (w *Walker) forgetIfOutdated() {
	if slices.ContainsFunc(w.dependencies, func(d dependency) bool { return d.oldest.outdated() }) {
		w.current, w.returns, w.dependencies = newSiteCache(), newSiteCache(), nil
	}
}
