package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/pecoff"
)

type symCommand struct {
	*console
	symbols symbolFlags
	store   string
}

func (c *console) newSym() *cobra.Command {
	s := &symCommand{console: c}
	cmd := &cobra.Command{
		Use:   "sym FILE...",
		Short: "Write Breakpad symbol files with exact STACK CFI",
		Long: `Write the Breakpad symbol file of each image, with names from its PDB or DWARF.

FILE may also be a PDB. x64 unwind data is in the image, so that must be beside
it or in a --symbols-path.`,
		Example: `  unwind64 sym app.exe > app.sym
  unwind64 sym --store symbols/ build/*.dll`,
		Args: cobra.MinimumNArgs(1),
		RunE: s.run,
	}
	cmd.Flags().StringVar(&s.store, "store", "", "file each result in the Breakpad symbol store at `FOLDER`")
	s.symbols.register(cmd)
	return cmd
}

func (s *symCommand) run(cmd *cobra.Command, args []string) error {
	if len(args) > 1 && s.store == "" {
		return usagef("several files need --store, since a symbol file describes one module")
	}
	store, err := s.symbols.store(s.console)
	if err != nil {
		return err
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	var result error
	for _, path := range args {
		if err := s.convert(ctx, store, path); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			s.warnf("%v", err)
			result = exitError(statusFailed)
		}
	}
	return result
}

func (s *symCommand) convert(ctx context.Context, stores *store.Store, path string) error {
	if !file.Is(startOf(path), file.PDB) {
		opened, err := inspect.Open(ctx, stores, path)
		if err != nil {
			return err
		}
		defer opened.Close() //nolint:errcheck // only read from
		s.symbols.reportMisses(s.console, opened.Misses)
		if opened.PDB() == nil && opened.ID.PDB.Name != "" {
			s.warnf("%s: %s was not found, so names come from the image alone", path, opened.ID.PDB.Name)
		}
		opened.Rename(opened.PDB(), nil) // an older symbol file is no source for a new one
		return s.write(ctx, opened)
	}
	debug, err := pdb.Open(path)
	if err != nil {
		return err
	}
	defer debug.Close() //nolint:errcheck // only read from
	opened, err := s.imageOf(ctx, path, debug.ID)
	if err != nil {
		return err
	}
	defer opened.Close() //nolint:errcheck // only read from
	s.warnf("%s: x64 unwind data is in the image, not the PDB; using %s", path, opened.Path)
	opened.Rename(debug, nil)
	return s.write(ctx, opened)
}

// imageOf looks for the image of a PDB. A PDB does not hold the image's code id, so it goes by the name.
func (s *symCommand) imageOf(ctx context.Context, pdbPath, id string) (*inspect.File, error) {
	stem := func(path string) string {
		name, _, _ := strings.Cut(filepath.Base(path), ".")
		return name
	}
	folders := append([]string{filepath.Dir(pdbPath)}, s.symbols.paths...)
	var candidates []string
	for _, folder := range folders {
		entries, _ := os.ReadDir(folder) // what cannot be listed holds no candidate
		for _, entry := range entries {
			if strings.EqualFold(stem(entry.Name()), stem(pdbPath)) {
				candidates = append(candidates, filepath.Join(folder, entry.Name()))
			}
		}
	}
	for path, err := range expand(candidates, isX64Code) {
		if err != nil {
			continue
		}
		if image, err := pecoff.Open(path); err == nil && symbols.ModuleOf(path, image).PDB.ID == id {
			return inspect.With(ctx, nil, path, image), nil
		} else if err == nil {
			_ = image.Close() // only read from
		}
	}
	return nil, fmt.Errorf("%s: x64 unwind data is in the image, not the PDB, and no image of that name and debug id is in %s; give the EXE or DLL", pdbPath, strings.Join(folders, ", "))
}

func (s *symCommand) write(ctx context.Context, opened *inspect.File) error {
	if opened.Object {
		return fmt.Errorf("%s: is an object; expected a linked image", opened.Path)
	}
	for _, warning := range opened.Warnings {
		if errors.Is(warning, pecoff.ErrCutShort) {
			return fmt.Errorf("%s: %w", opened.Path, warning)
		}
	}
	id := opened.ID.SymID()
	contents := breakpad.Contents{
		Header: breakpad.Header{DebugFile: id.Name, DebugID: id.ID, CodeFile: opened.ID.Name, CodeID: opened.ID.CodeID()},
		Rules:  rulesOf(ctx, opened.File),
	}
	var damage []error
	if contents.Functions, contents.Labels, damage = opened.Names.List(); len(damage) > 0 {
		s.warnf("%s: some names are missing, for %s; the first: %v", opened.Path, count(len(damage), "fault"), damage[0])
	}
	write := func(out *bufio.Writer) error {
		breakpad.Write(out, &contents)
		return ctx.Err()
	}
	if s.store == "" {
		return write(s.out)
	}
	path, err := store.Key{Folder: id.Name, ID: id.ID, File: id.SymName()}.PathIn(s.store)
	if err != nil {
		return fmt.Errorf("%s: %w", opened.Path, err)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	if err := file.WriteWhole(path, write); err != nil {
		return err
	}
	fmt.Fprintln(s.out, text.Plain(path))
	return nil
}

func rulesOf(ctx context.Context, image *pecoff.File) iter.Seq[rule.Run] {
	return func(yield func(rule.Run) bool) {
		rules, end := resolve.New(image), uint32(0)
		for _, section := range image.Sections {
			if !section.Executable {
				continue
			}
			for run := range rules.Runs(max(section.RVA, end), section.RVA+section.Size) {
				if ctx.Err() != nil || !yield(run) {
					return
				}
			}
			end = max(end, section.RVA+section.Size)
		}
	}
}
