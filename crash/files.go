package crash

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
)

// maxSymbols is how many named addresses a module remembers.
const maxSymbols = 1 << 14

// moduleFiles is what has been found for one build of a module. Each part is loaded when first needed.
type moduleFiles struct {
	search symbols.Search
	id     symbols.Module

	code  sharedSearch[code]
	names sharedSearch[naming]

	mu      sync.Mutex
	staleAt time.Time // when a new search may find more; zero if nothing is lacking
}

// code is what it takes to unwind a module.
type code struct {
	image  *pecoff.File // nil if there is none
	module *unwind.Module
	found  Search
	id     symbols.Module // completed from the image

	outages []store.Outage // what may have kept the image or exact CFI away

	sawOtherBuild bool // an image with the same code id was refused

	sym *symbols.Debug // sought only if there is no image

	// These are set only if there is neither an image nor exact CFI.
	debug   *symbols.Debug
	standIn *standIn
}

// naming is what it takes to name a module's frames.
type naming struct {
	*symbols.Names
	debug    *symbols.Debug
	found    Search
	handlers func() *handler.Decoder // needs an image

	mu      sync.Mutex
	symbols map[uint32]*Symbol
}

// loadCode finds the image, or else the debug files that stand in. Files that are not to be shared go to own.
func (m *moduleFiles) loadCode(ctx context.Context, own *openFiles, loaded symbols.Loaded) *code {
	return m.code.get(ctx, own, func(opened *openFiles) *code { return m.findCode(ctx, opened, loaded) })
}

func (m *moduleFiles) findCode(ctx context.Context, opened *openFiles, loaded symbols.Loaded) *code {
	c := &code{id: m.id}
	var result store.Result
	c.image, result = m.search.Image(ctx, m.id, loaded)
	c.sawOtherBuild = symbols.SawOtherBuild(result)
	switch {
	case c.image != nil:
		opened.add(c.image)
		c.module = unwind.NewModule(c.image)
		own := symbols.ModuleOf(m.id.Name, c.image)
		c.id.DWARF = own.DWARF
		if own.PDB.ID != "" {
			c.id.PDB = own.PDB
		}
	case c.sawOtherBuild && m.id.PDB.ID == "":
		// Only the code id could match a symbol file, and that is known to fit another build.
		c.sym, c.standIn = &symbols.Debug{}, &standIn{}
	default:
		c.sym = m.search.OpenSym(ctx, m.id)
		opened.add(c.sym)
		c.outages = c.sym.Result.Outages()
		if c.sym.Sym != nil && c.sym.Sym.HasCFI() && !c.sym.Sym.FromFrameSizes {
			c.module = unwind.NewModule(cfiImage{File: c.sym.Sym})
			break
		}
		c.debug = m.search.Open(ctx, m.id, c.sym)
		opened.add(c.debug)
		c.outages = append(c.outages, c.debug.Result.Outages()...)
		c.standIn = newStandIn(c.debug)
		c.module = c.standIn.module()
	}
	c.found, c.outages = outcomeOf(result), append(c.outages, result.Outages()...)
	m.expire(ctx, c.found, c.outages)
	return c
}

// suits reports whether code that was found without a dump's memory is also the outcome with it.
func (c *code) suits(id symbols.Module, loaded symbols.Loaded) bool {
	if c.image == nil {
		return !c.sawOtherBuild
	}
	return id.Judge(c.image, loaded) == nil
}

func (m *moduleFiles) loadNames(ctx context.Context, own *openFiles, c *code) *naming {
	if c != m.code.outcome.Load() { // what rests on one dump's own files is not shared either
		return m.findNames(ctx, own, c)
	}
	return m.names.get(ctx, own, func(opened *openFiles) *naming { return m.findNames(ctx, opened, c) })
}

func (m *moduleFiles) findNames(ctx context.Context, opened *openFiles, c *code) *naming {
	search := m.search
	if c.found.Path != "" && search.Folder == "" {
		search.Folder = filepath.Dir(c.found.Path)
	}
	debug := c.debug
	if debug == nil {
		debug = search.Open(ctx, c.id, c.sym)
		opened.add(debug)
	}
	n := newNaming(c.image, debug, outcomeOf(debug.Result))
	m.expire(ctx, n.found, debug.Result.Outages())
	if n.found.Status != Found && n.HasDebugInfo() {
		n.found.Status = InImage
	}
	return n
}

// newNaming returns the naming that debug files give together with an image, which may be nil.
func newNaming(image *pecoff.File, debug *symbols.Debug, found Search) *naming {
	n := &naming{Names: debug.Names(image), debug: debug, found: found, symbols: map[uint32]*Symbol{}}
	n.handlers = sync.OnceValue(func() *handler.Decoder { return handler.NewDecoder(image, n.Linkage) })
	return n
}

// expire notes when a search is worth making again: as soon as an outage may be over, or after a while for a miss.
func (m *moduleFiles) expire(ctx context.Context, found Search, outages []store.Outage) {
	if ctx.Err() != nil {
		return // the outcome is not kept
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	noLaterThan := func(wait time.Duration) {
		if at := now.Add(max(wait, 0)); m.staleAt.IsZero() || at.Before(m.staleAt) {
			m.staleAt = at
		}
	}
	if found.Path == "" {
		noLaterThan(retryAfter)
	}
	for _, outage := range outages {
		noLaterThan(outage.Until.Sub(now))
	}
}

func (m *moduleFiles) isStale() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return !m.staleAt.IsZero() && !time.Now().Before(m.staleAt)
}

func outcomeOf(result store.Result) Search {
	s := Search{Status: Missing, Path: result.Path, URL: result.URL}
	for _, miss := range result.Misses {
		reported := Miss{Place: miss.Place}
		_, reported.Outage = errors.AsType[store.Outage](miss.Cause)
		if !errors.Is(miss.Cause, store.ErrAbsent) || errors.Is(miss.Cause, store.ErrMissedLately) {
			reported.Cause = miss.Cause.Error()
		}
		if _, refused := errors.AsType[store.Mismatch](miss.Cause); refused {
			s.Status = Mismatched
		}
		if !slices.Contains(s.Misses, reported) {
			s.Misses = append(s.Misses, reported)
		}
	}
	if s.Path != "" {
		s.Status = Found
	}
	return s
}

// clone returns a copy for a report, since the cache keeps the original.
func (s Search) clone() Search {
	s.Misses = slices.Clone(s.Misses)
	return s
}

func (m *moduleFiles) close() error { return errors.Join(m.names.files.Close(), m.code.files.Close()) }

// symbolAt returns the symbol of an address, which is the caller's own, or nil. An error is about a damaged file.
func (n *naming) symbolAt(rva uint32) (*Symbol, error) {
	cached, err := n.cachedSymbolAt(rva)
	if cached == nil {
		return nil, err
	}
	own := *cached
	own.Inlines = slices.Clone(cached.Inlines)
	own.FoldedWith = slices.Clone(cached.FoldedWith)
	return &own, err
}

func (n *naming) cachedSymbolAt(rva uint32) (*Symbol, error) {
	n.mu.Lock()
	s, ok := n.symbols[rva]
	n.mu.Unlock()
	if ok {
		return s, nil
	}
	location, err := n.At(rva)
	if len(location.Frames) > 0 {
		s = &Symbol{Offset: rva - location.Start, Folded: location.Folded, FoldedWith: location.Others}
		for _, f := range location.Frames {
			s.Inlines = append(s.Inlines, Location{f.Name, f.File, f.Line})
		}
		last := len(s.Inlines) - 1
		s.Location, s.Inlines = s.Inlines[last], s.Inlines[:last]
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.symbols) == maxSymbols {
		clear(n.symbols)
	}
	if err == nil {
		n.symbols[rva] = s
	}
	return s, err
}
