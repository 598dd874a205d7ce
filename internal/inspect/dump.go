package inspect

import (
	"bufio"
	"iter"
	"slices"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/xdata"
)

// A Listing prints entries of a file, and counts those whose records cannot be read.
type Listing struct {
	view    *entryView
	entries []xdata.Function
}

// List returns a listing of some of the file's entries.
func (f *File) List(entries []xdata.Function) *Listing { return &Listing{newEntryView(f), entries} }

// WriteText writes the entries for people. A bad record is no error here; see Faults.
func (l *Listing) WriteText(out *bufio.Writer) error {
	return l.each(func() { l.view.writeText(out) })
}

// WriteJSON writes the entries as the document that ReadRecords reads.
func (l *Listing) WriteJSON(w *text.JSON) (err error) {
	writeEntry := func() { w.Object("", func() { l.view.writeJSON(w) }) }
	w.Object("", func() {
		w.Array("functions", func() { err = l.each(writeEntry) })
	})
	return err
}

// Faults returns how many of the records that were written could not be read, and what was wrong with the first.
func (l *Listing) Faults() (int, error) { return l.view.faults, l.view.firstFault }

func (l *Listing) each(write func()) error {
	var failure error
	for entry, name := range l.view.file.withNames(l.entries, &failure) {
		l.view.load(entry, name)
		write()
	}
	return failure
}

// withNames yields the entries that are not all zeros. Naming them is half the work of a dump, so another
// goroutine does that ahead.
func (f *File) withNames(entries []xdata.Function, failure *error) iter.Seq2[xdata.Function, string] {
	const batchSize = 512
	return func(yield func(xdata.Function, string) bool) {
		batches := make(chan []string, 1+len(entries)/batchSize)
		go func() {
			defer close(batches)
			*failure = file.Guard(func() error {
				for batch := range slices.Chunk(entries, batchSize) {
					names := make([]string, len(batch))
					for i, entry := range batch {
						names[i] = f.NameAt(entry.Begin)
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

// EntriesAt returns the entries that hold some addresses, which are as Resolve takes them, in the table's order.
// With no address it returns all. It calls noEntry with each address that no entry holds.
func (f *File) EntriesAt(addresses []string, noEntry func(address string)) ([]xdata.Function, error) {
	if len(addresses) == 0 {
		return f.Functions(), nil
	}
	wanted := map[xdata.Function]bool{}
	for _, address := range addresses {
		rvas, err := f.Resolve(address)
		if err != nil {
			return nil, err
		}
		found := false
		for _, rva := range rvas {
			if entry, ok := f.Names.Table().Lookup(rva); ok {
				wanted[entry], found = true, true
			}
		}
		if !found {
			noEntry(address)
		}
	}
	return slices.DeleteFunc(slices.Clone(f.Functions()), func(e xdata.Function) bool { return !wanted[e] }), nil
}
