package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/pecoff"
)

type dumpCommand struct {
	*console
	symbols      symbolFlags
	json, pretty bool
}

func (c *console) newDump() *cobra.Command {
	d := &dumpCommand{console: c}
	cmd := &cobra.Command{
		Use:   "dump FILE [ADDRESS...]",
		Short: "Print the unwind data of an image or object",
		Long: `Print the function table of an image or object, with each record and its handler's data.

FILE may be a member of a static library, as in 'lib.a(member.o)'.
An ADDRESS is an RVA or a virtual address in hexadecimal, or a function's name.`,
		Example: `  unwind64 dump app.exe
  unwind64 dump --json app.exe main 0x1a40`,
		Args: cobra.MinimumNArgs(1),
		RunE: d.run,
	}
	cmd.Flags().BoolVar(&d.json, "json", false, "print JSON, which encode reads")
	cmd.Flags().BoolVar(&d.pretty, "pretty", false, "indent the JSON")
	d.symbols.register(cmd)
	return cmd
}

func (d *dumpCommand) run(cmd *cobra.Command, args []string) error {
	file, err := d.symbols.open(cmd, d.console, args[0])
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // only read from
	entries, err := file.EntriesAt(args[1:], func(address string) {
		d.warnf("%s: %s has no entry, so Windows takes it for a leaf", file.Path, address)
	})
	if err != nil {
		return err
	}
	damaged := false
	for _, warning := range file.Warnings {
		d.warnf("%s: %v", file.Path, warning)
		damaged = damaged || errors.Is(warning, pecoff.ErrCutShort)
	}
	if _, err := file.Imports(); err != nil { // they name the handlers
		d.warnf("%s: %v", file.Path, err)
	}
	listing := file.List(entries)
	if d.json {
		err = listing.WriteJSON(text.NewJSON(d.out, d.pretty))
	} else {
		err = listing.WriteText(d.out)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", file.Path, err)
	}
	faults, first := listing.Faults()
	if faults > 0 {
		d.warnf("%s: %s could not be read; the first: %v", file.Path, show.Count(faults, "record"), first)
	}
	if damaged || faults > 0 {
		return exitError(statusFailed)
	}
	return nil
}
