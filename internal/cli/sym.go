package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/symbols/store"
)

type symCommand struct {
	*console
	symbols symbolFlags
	store   string
	output  string
}

func (c *console) newSym() *cobra.Command {
	s := &symCommand{console: c}
	cmd := &cobra.Command{
		Use:   "sym FILE...",
		Short: "Write Breakpad symbol files with exact STACK CFI",
		Long: `Write the Breakpad symbol file of each image, with names from its PDB or DWARF.

FILE may also be a PDB. x64 unwind data is in the image, so that should be beside
it or in a --symbols-path. Without it, the CFI has only the sizes of frames.`,
		Example: `  unwind64 sym app.exe > app.sym
  unwind64 sym --store symbols/ build/*.dll`,
		Args: cobra.MinimumNArgs(1),
		RunE: s.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&s.store, "store", "s", "", "file each result in the Breakpad symbol store at `FOLDER`")
	flags.StringVarP(&s.output, "output", "o", standardStream, "write to `FILE`")
	flags.Bool("inlines", false, "ignored, since inlined calls are always written")
	cmd.MarkFlagsMutuallyExclusive("store", "output")
	s.symbols.register(cmd)
	return cmd
}

func (s *symCommand) run(cmd *cobra.Command, args []string) error {
	if slices.ContainsFunc(args, func(input string) bool { return sameFile(s.output, input) }) {
		return usagef("%s is an input, and would be overwritten", s.output)
	}
	// The other of an image and its PDB is an input too, though it is not named.
	if s.output != standardStream && (inspect.IsPDB(s.output) || file.IsX64(file.UnpackedStart(s.output))) {
		return usagef("%s is an image or a PDB, and would be overwritten", s.output)
	}
	// The files may be one another's, under any names.
	images := slices.DeleteFunc(slices.Clone(args), inspect.IsPDB)
	hasBothKinds := len(images) > 0 && len(images) < len(args)
	if hasBothKinds {
		s.symbols.paths = slices.Concat(s.symbols.paths, args)
	}
	if hasBothKinds && len(args) == 2 && s.store == "" {
		args = images
	}
	if len(args) > 1 && s.store == "" {
		return usagef("several files need --store, since a symbol file describes one module")
	}
	symbolStore, err := s.symbols.store(s.console)
	if err != nil {
		return err
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	var result error
	for _, path := range args {
		if err := s.convert(ctx, symbolStore, path); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			s.warnf("%v", err)
			result = exitError(statusFailed)
		}
	}
	return result
}

func (s *symCommand) convert(ctx context.Context, symbolStore *store.Store, path string) error {
	image, err := s.open(ctx, symbolStore, path)
	if errors.Is(err, inspect.ErrNoImage) {
		return s.convertPDB(ctx, path, err)
	}
	if err != nil {
		return err
	}
	defer image.Close() //nolint:errcheck // only read from
	sym, err := image.SymbolFile()
	if err != nil {
		return err
	}
	return s.write(ctx, sym, image.Path)
}

func (s *symCommand) convertPDB(ctx context.Context, path string, noImage error) error {
	sym, withoutCFI, err := inspect.SymbolFileOfPDB(path)
	if err != nil {
		return err
	}
	if cpu := sym.OtherCPU(); cpu != "" {
		s.warnf("%s: is for %s, not x64, so it gives names and lines but no STACK records", path, cpu)
		return s.write(ctx, sym, path)
	}
	s.warnf("%v", noImage)
	lacks := "saved registers, prologs and epilogs"
	if withoutCFI > 0 {
		lacks = "saved registers, prologs, epilogs, and " + show.Count(withoutCFI, "function") + " of unknown frame size"
	}
	s.warnf("%s: the CFI lacks %s; give the EXE or DLL for exact CFI", path, lacks)
	return s.write(ctx, sym, path)
}

func (s *symCommand) write(ctx context.Context, sym *inspect.SymbolFile, path string) error {
	if sym.Shortfall != nil {
		s.warnf("%v", sym.Shortfall)
	}
	if len(sym.Damage) > 0 {
		faults := show.Count(len(sym.Damage), "fault")
		s.warnf("%s: some names are missing, for %s; the first: %v", path, faults, sym.Damage[0])
	}
	defer func() {
		if sym.TableOnly {
			s.warnf("%s: the limit on following code was met; from there on the CFI is the table's, unchecked, "+
				"and code without an entry has none", path)
		}
	}()
	if s.store == "" {
		return s.writeTo(s.output, func(out *bufio.Writer) error { return sym.Write(ctx, out) })
	}
	stored, err := sym.Store(ctx, s.store)
	if err != nil {
		return err
	}
	fmt.Fprintln(s.out, text.Plain(stored))
	return nil
}

// open opens an image with its PDB, given the path of either.
func (s *symCommand) open(ctx context.Context, symbolStore *store.Store, path string) (*inspect.File, error) {
	if inspect.IsPDB(path) {
		image, err := inspect.OpenByPDB(path, s.symbols.paths)
		if err == nil {
			s.warnf("%s: x64 unwind data is in the image, not the PDB; using %s", path, image.Path)
		}
		return image, err
	}
	image, err := inspect.Open(ctx, symbolStore, path)
	if err != nil {
		return nil, err
	}
	s.symbols.reportMisses(s.console, image.Misses)
	if image.LacksLinkedDWARF() {
		s.warnf("%s: %s was not found, so names come from the image alone", path, image.ID.DWARF.Link)
	}
	if image.PDB() == nil && image.ID.PDB.Name != "" {
		s.warnf("%s: %s was not found, so names come from the image alone", path, image.ID.PDB.Name)
	}
	return image, nil
}
