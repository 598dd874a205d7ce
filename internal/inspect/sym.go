package inspect

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// A SymbolFile is a Breakpad symbol file, ready to be written while its image, if any, is open.
type SymbolFile struct {
	// Damage is what was wrong with the sources of names, some of which are then missing.
	Damage []error
	// TableOnly is set by writing, if the limit on following code was met.
	TableOnly bool
	// Shortfall says why a sound PDB gave less than others do, or is nil.
	Shortfall error

	path     string
	id       symbol.PDBKey
	rules    func(context.Context) iter.Seq[rule.Run]
	contents breakpad.Contents
	readErr  error // that cut the rules short
}

// SymbolFile gathers the names of a whole image.
func (f *File) SymbolFile() (*SymbolFile, error) {
	if f.Object {
		return nil, fmt.Errorf("%s: is an object; expected a linked image", f.Path)
	}
	for _, warning := range f.Warnings {
		if errors.Is(warning, pecoff.ErrCutShort) {
			return nil, fmt.Errorf("%s: %w", f.Path, warning)
		}
	}
	id := f.ID.SymID()
	s := &SymbolFile{path: f.Path, id: id, Shortfall: f.Shortfall()}
	s.rules = func(ctx context.Context) iter.Seq[rule.Run] { return s.rulesOf(ctx, f.File) }
	s.contents.Header = breakpad.Header{DebugFile: id.Name, DebugID: id.ID, CodeFile: f.ID.Name, CodeID: f.ID.CodeID()}
	names := f.Names
	if f.debug.Sym != nil { // an older symbol file is no source for a new one
		names = f.debug.NamesWithoutSym(f.File)
	}
	s.contents.Functions, s.contents.Labels, s.Damage = names.List()
	s.contents.Functions = names.WithUnnamed(s.contents.Functions, s.contents.Labels)
	return s, nil
}

// Write works out the rule at each instruction, and writes the file. It is cut short only if ctx ends,
// or the image shrinks.
func (s *SymbolFile) Write(ctx context.Context, out *bufio.Writer) error {
	contents := s.contents
	contents.Rules = s.rules(ctx)
	breakpad.Write(out, &contents)
	if s.readErr != nil {
		return fmt.Errorf("%s: %w", s.path, s.readErr)
	}
	return ctx.Err()
}

// Store writes the file, whole or not at all, to its place in the symbol store at a folder. It returns the path.
func (s *SymbolFile) Store(ctx context.Context, folder string) (string, error) {
	path, err := store.Key{Folder: s.id.Name, ID: symbol.BreakpadID(s.id.ID), File: s.id.SymName()}.PathIn(folder)
	if err != nil {
		return "", fmt.Errorf("%s: %w", s.path, err)
	}
	withUpperCaseAge := filepath.Join(folder, s.id.Name, s.id.ID, s.id.SymName()) // as older stores have it
	for _, stored := range []string{path, withUpperCaseAge} {
		if s.contents.FromFrameSizes && holdsExactCFI(stored) {
			return "", fmt.Errorf("%s: %s is there already, with better CFI than a PDB alone gives", s.path, stored)
		}
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return "", err
	}
	return path, file.WriteWhole(path, func(out *bufio.Writer) error { return s.Write(ctx, out) })
}

func (s *SymbolFile) rulesOf(ctx context.Context, image *pecoff.File) iter.Seq[rule.Run] {
	return func(yield func(rule.Run) bool) {
		var (
			parts   []iter.Seq[rule.Run]
			limited atomic.Bool
		)
		rules, end := resolve.New(image), uint32(0)
		for _, section := range image.Sections {
			if section.Executable {
				begin, sectionEnd := max(section.RVA, end), section.RVA+section.Size
				parts = append(parts, rules.Parts(begin, sectionEnd, partSize, func() { limited.Store(true) })...)
				end = max(end, sectionEnd)
			}
		}
		s.readErr = yieldInOrder(ctx, parts, yield)
		s.TableOnly = limited.Load()
	}
}
