package cli

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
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
	entries, err := d.selectEntries(file, args[1:])
	if err != nil {
		return err
	}
	damaged := false
	for _, warning := range file.Warnings {
		d.warnf("%s: %v", file.Path, warning)
		damaged = damaged || errors.Is(warning, pecoff.ErrCutShort)
	}
	v := newEntryView(file)
	each := func(write func()) {
		for entry, name := range withNames(file, entries, &err) {
			v.load(entry, name)
			write()
		}
	}
	if w := text.NewJSON(d.out, d.pretty); d.json {
		w.Object("", func() { w.Array("functions", func() { each(func() { w.Object("", func() { v.writeJSON(w) }) }) }) })
	} else {
		each(func() { v.writeText(d.out) })
	}
	if err != nil {
		return fmt.Errorf("%s: %w", file.Path, err)
	}
	if v.faults > 0 {
		d.warnf("%s: %s could not be read; the first: %v", file.Path, count(v.faults, "record"), v.firstFault)
	}
	if damaged || v.faults > 0 {
		return exitError(statusFailed)
	}
	return nil
}

// withNames yields the entries that are not all zeros. Naming them is half the work of a dump, so another goroutine does that ahead.
func withNames(opened *inspect.File, entries []xdata.Function, failure *error) iter.Seq2[xdata.Function, string] {
	const batchSize = 512
	return func(yield func(xdata.Function, string) bool) {
		batches := make(chan []string, 1+len(entries)/batchSize)
		go func() {
			defer close(batches)
			*failure = file.Guard(func() error {
				for batch := range slices.Chunk(entries, batchSize) {
					names := make([]string, len(batch))
					for i, entry := range batch {
						names[i] = opened.NameAt(entry.Begin)
					}
					batches <- names
				}
				return nil
			})
		}()
		defer func() {
			for range batches { // the file may not be closed while it is being read
			}
		}()
		rest := entries
		for names := range batches {
			for i, name := range names {
				if rest[i] != (xdata.Function{}) && !yield(rest[i], name) {
					return
				}
			}
			rest = rest[len(names):]
		}
	}
}

func (d *dumpCommand) selectEntries(file *inspect.File, addresses []string) ([]xdata.Function, error) {
	if len(addresses) == 0 {
		return file.Functions(), nil
	}
	wanted := map[xdata.Function]bool{}
	for _, text := range addresses {
		rvas, err := file.Resolve(text)
		if err != nil {
			return nil, err
		}
		found := false
		for _, rva := range rvas {
			if entry, ok := file.Names.Table().Lookup(rva); ok {
				wanted[entry], found = true, true
			}
		}
		if !found {
			d.warnf("%s: %s has no entry, so Windows takes it for a leaf", file.Path, text)
		}
	}
	return slices.DeleteFunc(slices.Clone(file.Functions()), func(f xdata.Function) bool { return !wanted[f] }), nil
}

// An entryView is one entry of a file, ready to be printed. Load reuses it.
type entryView struct {
	file   *inspect.File
	entry  xdata.Function
	name   string
	record table.Record
	err    error

	identity handler.Identity
	data     *handler.Data
	dataErr  error

	faults     int
	firstFault error
	itemsLeft  int64 // of handler data, which any number of entries may share
}

func newEntryView(file *inspect.File) *entryView {
	const itemsPerEntry, leastItems = 256, 1 << 21
	return &entryView{file: file, itemsLeft: leastItems + itemsPerEntry*int64(len(file.Functions()))}
}

func (v *entryView) load(entry xdata.Function, name string) {
	v.entry, v.name, v.data, v.dataErr = entry, name, nil, nil
	var direct xdata.Function
	if direct, v.err = table.Direct(v.file, entry); v.err == nil {
		v.err = v.record.Read(v.file, direct)
	}
	if v.err != nil {
		if v.faults++; v.faults == 1 {
			v.firstFault = fmt.Errorf("the entry at %#x: %w", v.file.Shown(entry.Begin), v.err)
		}
		return
	}
	if !v.record.Info.HasHandler() {
		return
	}
	switch v.identity = v.file.Handlers.Identify(v.record.Info.Handler); {
	case v.identity.Kind == handler.Unknown:
	case v.itemsLeft < 0:
		v.dataErr = errors.New("left out: the file's entries share more handler data than the limit")
	default:
		v.data, v.dataErr = v.file.Handlers.Decode(direct, v.record.Info.Handler, v.record.HandlerData())
		v.itemsLeft -= itemsIn(v.data)
	}
}

func itemsIn(data *handler.Data) int64 {
	const costOfFailure = 1 << 14 // it may have come after much work
	if data == nil {
		return costOfFailure
	}
	items := len(data.States) + len(data.StateRanges)
	for _, s := range data.Scopes {
		items += 1 + len(s.Ranges) + len(s.Actions)
	}
	return int64(items)
}

func (v *entryView) shown(f xdata.Function) xdata.Function {
	begin := v.file.Shown(f.Begin)
	return xdata.Function{Begin: begin, End: begin + f.End - f.Begin, UnwindInfo: v.file.Shown(f.UnwindInfo)}
}

// shownInfo returns the record with the addresses that users know.
func (v *entryView) shownInfo() xdata.Info {
	info := v.record.Info
	if v.file.Object {
		info.Handler, info.Chained = v.file.Shown(info.Handler), v.shown(info.Chained)
	}
	return info
}

func (v *entryView) writeJSON(w *text.JSON) {
	inspect.WriteEntry(w, v.shown(v.entry))
	w.OptionalString("name", v.name)
	w.OptionalString("section", v.file.Section(v.entry.Begin))
	if v.err != nil {
		w.String("error", v.err.Error())
		return
	}
	if v.record.Function != v.entry {
		w.Object("indirect", func() { inspect.WriteEntry(w, v.shown(v.record.Function)) })
	}
	info := v.shownInfo()
	inspect.WriteRecord(w, &info, func() { v.writeHandlerJSON(w) })
}

func (v *entryView) writeHandlerJSON(w *text.JSON) {
	w.String("kind", string(v.identity.Kind))
	w.OptionalString("evidence", string(v.identity.Evidence))
	w.OptionalString("name", v.identity.Name)
	if w.Hex("data", uint64(v.file.Shown(v.record.HandlerData()))); v.dataErr != nil {
		w.String("error", v.dataErr.Error())
	}
	data := v.data
	if data == nil {
		return
	}
	if data.Noexcept {
		w.Bool("noexcept", true)
	}
	if len(data.Scopes) > 0 {
		text.Objects(w, "scopes", data.Scopes, func(s *handler.Scope) { show.ScopeJSON(w, s, v.file.Shown) })
	}
	if len(data.States) > 0 {
		text.Objects(w, "states", data.States, func(s *handler.State) {
			if w.Int("parent", int64(s.Parent)); s.Cleanup != 0 {
				w.Hex("cleanup", uint64(v.file.Shown(s.Cleanup)))
			}
		})
		text.Objects(w, "state_ranges", data.StateRanges, func(s *handler.StateRange) {
			show.RangeJSON(w, s.Range, v.file.Shown)
			w.Int("state", int64(s.State))
		})
	}
	if c := data.Cookie; c != nil {
		w.Object("cookie", func() {
			if w.Int("offset", int64(c.Offset)); c.Alignment != 0 {
				w.Int("base_offset", int64(c.BaseOffset))
				w.Int("alignment", int64(c.Alignment))
			}
		})
	}
}
