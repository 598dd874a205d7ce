package crash

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/pecoff"
)

// Names names the addresses of one image, with no dump. It is safe for concurrent use.
type Names struct {
	// Symbols is the outcome of looking for a PDB or a Breakpad symbol file.
	// Without one, names come from the image's DWARF, COFF symbols and exports.
	Symbols Search

	path string

	mu     sync.RWMutex // Close waits for lookups, which read mapped files
	files  openFiles
	naming *naming // nil once it is closed
}

// OpenNames opens the image at path, and looks for its symbols in [Options.SymbolPaths]
// and beside it. The result does not depend on the processor staying open. Its errors name the path.
func (p *Processor) OpenNames(ctx context.Context, path string) (*Names, error) {
	image, err := pecoff.Open(path)
	if err != nil {
		return nil, err
	}
	n := &Names{path: path}
	module := moduleFiles{search: symbols.Search{Store: p.store, Folder: filepath.Dir(path)}}
	n.files.add(image)
	err = file.Guard(func() error {
		if image.Object {
			return errors.New("is an object; expected a linked image")
		}
		id := symbols.ModuleOf(filepath.Base(path), image)
		n.naming = module.findNames(ctx, &n.files, &code{image: image, id: id})
		return ctx.Err()
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, errors.Join(err, n.files.Close()))
	}
	n.Symbols = n.naming.found
	return n, nil
}

// At returns the symbol at an RVA, or nil if nothing names it. For a return address, pass one byte less.
// An error is about a damaged or closed file; a symbol that comes with it is from what could be read.
func (n *Names) At(rva uint32) (*Symbol, error) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if n.naming == nil {
		return nil, fmt.Errorf("%s: %w", n.path, fs.ErrClosed)
	}
	var found *Symbol
	err := file.Guard(func() (err error) {
		found, err = n.naming.symbolAt(rva)
		return cmp.Or(err, n.naming.debug.Damage())
	})
	if err != nil {
		return found, fmt.Errorf("%s: %w", n.path, err)
	}
	return found, nil
}

// Close closes the image and its symbols. Symbols that At has returned stay valid.
func (n *Names) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.naming = nil
	return n.files.Close()
}
