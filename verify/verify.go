package verify

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// An Image is a function table and the bytes that it refers to, by RVA.
// *pecoff.File and *jit.Table are images.
type Image interface {
	// Functions returns the table as it is stored.
	Functions() []xdata.Function
	// Bytes returns the bytes from rva on, as far as they are contiguous, or nil.
	Bytes(rva uint32) []byte
}

// A Report is the outcome of a check. Each entry that is not all zeros is
// verified, mismatched or undecided. One that is verified may have warnings.
type Report struct {
	Verified   int
	Mismatched int
	Undecided  []Undecided
	Findings   []Finding // in order of address
}

// Undecided is an entry in which no error was found, but whose code could not all be followed.
type Undecided struct {
	Function uint32
	Reason   string
}

// A Finding is one cause of trouble.
type Finding struct {
	Rule     string
	Severity Severity
	Function uint32 // the begin RVA of the entry, or of the function if it has none
	Address  uint32 // of the instruction
	Message  string // what the table says, and what the code does
	Fix      string
}

func (r Rule) at(function, address uint32, format string, args ...any) Finding {
	return Finding{r.Name, r.Severity, function, address, fmt.Sprintf(format, args...), r.Fix}
}

func (f Finding) as(severity Severity) Finding {
	f.Severity = severity
	return f
}

// Options adjust a check. The zero value is the default.
type Options struct {
	// Progress is called, from any goroutine, with the number of entries that have just been done.
	Progress func(entries int)
}

// A checker holds what the workers of one check share.
type checker struct {
	table   *table.Table
	file    *pecoff.File // nil for another kind of image
	goABI   bool
	entries []entryState // as in table.Entries
	budget  atomic.Int64 // instructions that may still be followed, so that entries that share code cannot multiply the work
}

type entryState struct {
	broken    bool             // its form is too wrong for its code to be checked
	starts    bool             // a call can arrive at it
	fragments []xdata.Function // that are chained to it
	examined  atomic.Bool
}

// Check checks a whole image, on all processors. Sections, handlers' addresses and
// symbols are looked at only in a *pecoff.File. It fails only if a mapped file shrinks meanwhile.
func Check(image Image, options Options) (*Report, error) {
	c := &checker{table: table.Sorted(image)}
	c.file, _ = image.(*pecoff.File)
	c.entries = make([]entryState, len(c.table.Entries()))
	workers := make([]worker, min(runtime.GOMAXPROCS(0), 1+len(c.entries)/batchSize))
	for i := range workers {
		workers[i].checker = c
	}
	first := &workers[0]
	err := file.Guard(func() error {
		c.goABI = builtByGo(c.file)
		first.checkTable(image.Functions())
		first.checkRecords()
		return nil
	})
	// Fragments that no function reaches are examined last, by themselves.
	for _, pass := range []func(*worker, int){(*worker).checkFunction, (*worker).checkOrphan} {
		if err == nil {
			err = c.inParallel(workers, pass, options.Progress)
		}
		options.Progress = nil
	}
	if err = cmp.Or(err, file.Guard(func() error { first.checkUnlisted(workers); return nil })); err != nil {
		return nil, err
	}
	return summarize(image.Functions(), workers), nil
}

const batchSize = 256

func (c *checker) inParallel(workers []worker, check func(*worker, int), progress func(int)) error {
	var next atomic.Int64
	work := func(w *worker) {
		for start := 0; start < len(c.entries); {
			start = min(int(next.Add(batchSize))-batchSize, len(c.entries))
			end := min(start+batchSize, len(c.entries))
			for i := start; i < end; i++ {
				check(w, i)
			}
			if progress != nil {
				progress(end - start)
			}
		}
	}
	var group errgroup.Group
	for i := range workers {
		group.Go(func() error { return file.Guard(func() error { work(&workers[i]); return nil }) })
	}
	return group.Wait()
}

func summarize(entries []xdata.Function, workers []worker) *Report {
	var r Report
	wrong, doubts := map[uint32]bool{}, map[uint32]string{}
	for i := range workers {
		w := &workers[i]
		r.Findings = append(r.Findings, w.findings...)
		for _, function := range w.missed {
			wrong[function] = true
		}
		for _, u := range w.undecided {
			doubts[u.Function] = max(doubts[u.Function], u.Reason)
		}
	}
	slices.SortFunc(r.Findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.Function, b.Function), cmp.Compare(a.Address, b.Address), cmp.Compare(a.Rule, b.Rule), cmp.Compare(a.Message, b.Message))
	})
	r.Findings = slices.Compact(r.Findings)
	for _, f := range r.Findings {
		wrong[f.Function] = wrong[f.Function] || f.Severity == Error
	}
	for _, entry := range entries {
		switch reason, doubted := doubts[entry.Begin]; {
		case entry == xdata.Function{}:
		case wrong[entry.Begin]:
			r.Mismatched++
		case doubted:
			r.Undecided = append(r.Undecided, Undecided{entry.Begin, reason})
		default:
			r.Verified++
		}
	}
	return &r
}

// Function checks one generated function against its record. Addresses in the
// report are offsets in code. Calls and jumps may lead anywhere, and a handler
// is not looked at. For a chained record, use Check with a whole table.
func Function(code, record []byte) (*Report, error) {
	var info xdata.Info
	if _, err := info.Decode(record); err == nil && info.IsChained() {
		return nil, errors.New("a chained record cannot be checked without its parent")
	}
	if len(code) == 0 || len(code) >= loneRecordRVA {
		return nil, fmt.Errorf("the code has %d bytes; expected from 1 to %d", len(code), loneRecordRVA-1)
	}
	return Check(lone{code, record}, Options{})
}

const loneRecordRVA = 1 << 30

// lone is the image of one function.
type lone struct{ code, record []byte }

func (l lone) Functions() []xdata.Function {
	return []xdata.Function{{End: uint32(len(l.code)), UnwindInfo: loneRecordRVA}}
}

func (l lone) Bytes(rva uint32) []byte {
	switch {
	case rva < uint32(len(l.code)):
		return l.code[rva:]
	case rva == loneRecordRVA:
		return l.record
	}
	return nil
}
