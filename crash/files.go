package crash

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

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
	search     symbols.Search
	id         symbols.Module
	incomplete atomic.Bool // something was not found

	mu      sync.Mutex
	closers []io.Closer
	code    *code
	names   *naming
}

// code is what it takes to unwind a module.
type code struct {
	image  *pecoff.File // nil if there is none
	module *unwind.Module
	found  Search
	id     symbols.Module // completed from the image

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

// loadCode finds the image, or else the debug files that stand in. An outcome that ctx cut short is not kept.
func (m *moduleFiles) loadCode(ctx context.Context, loaded symbols.Loaded) *code {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.code != nil {
		return m.code
	}
	c := &code{id: m.id}
	var result store.Result
	c.image, result = m.search.Image(ctx, m.id, loaded)
	c.sawOtherBuild = symbols.SawOtherBuild(result)
	switch {
	case c.image != nil:
		m.closers = append(m.closers, c.image)
		c.module = unwind.NewModule(c.image)
		if own := symbols.ModuleOf(m.id.Name, c.image); own.PDB.ID != "" {
			c.id.PDB = own.PDB
		}
	case c.sawOtherBuild && m.id.PDB.ID == "":
		// Only the code id could match a symbol file, and that is known to fit another build.
		c.sym, c.standIn = &symbols.Debug{}, &standIn{}
	default:
		c.sym = m.search.OpenSym(ctx, m.id)
		m.closers = append(m.closers, c.sym)
		if c.sym.Sym != nil && c.sym.Sym.HasCFI() && !c.sym.Sym.FromFrameSizes {
			c.module = unwind.NewModule(cfiImage{File: c.sym.Sym})
			break
		}
		c.debug = m.search.Open(ctx, m.id, c.sym)
		m.closers = append(m.closers, c.debug)
		c.standIn = newStandIn(c.debug)
		c.module = c.standIn.module()
	}
	c.found = m.outcome(result)
	if ctx.Err() == nil {
		m.code = c
	}
	return c
}

// suits reports whether code that was found without a dump's memory is also the outcome with it.
func (c *code) suits(id symbols.Module, loaded symbols.Loaded) bool {
	if c.image == nil {
		return !c.sawOtherBuild
	}
	return id.Judge(c.image, loaded) == nil
}

func (m *moduleFiles) loadNames(ctx context.Context, c *code) *naming {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.names != nil {
		return m.names
	}
	n := m.findNames(ctx, c)
	if ctx.Err() == nil {
		m.names = n
	}
	return n
}

func (m *moduleFiles) findNames(ctx context.Context, c *code) *naming {
	search := m.search
	if c.found.Path != "" && search.Folder == "" {
		search.Folder = filepath.Dir(c.found.Path)
	}
	debug := c.debug
	if debug == nil {
		debug = search.Open(ctx, c.id, c.sym)
		m.closers = append(m.closers, debug)
	}
	n := newNaming(c.image, debug, m.outcome(debug.Result))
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

func (m *moduleFiles) outcome(result store.Result) Search {
	s := Search{Status: Missing, Path: result.Path, URL: result.URL}
	for _, miss := range result.Misses {
		reported := Miss{Place: miss.Place}
		if !errors.Is(miss.Cause, store.ErrAbsent) {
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
	} else {
		m.incomplete.Store(true)
	}
	return s
}

// clone returns a copy for a report, since the cache keeps the original.
func (s Search) clone() Search {
	s.Misses = slices.Clone(s.Misses)
	return s
}

func (m *moduleFiles) close() (err error) {
	for _, c := range m.closers {
		err = errors.Join(err, c.Close())
	}
	m.closers = nil
	return err
}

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
