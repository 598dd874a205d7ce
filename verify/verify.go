package verify

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/screen"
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

	// Convention is the private calling convention that the finding seems to follow from, or "".
	// It is a guess from the code, by which many findings can be told as one.
	Convention Convention
	// Toolchain means that a compiler writes this by design, so that no change to the source mends it:
	// GCC's jumps to its .cold parts, and Go's frameless calls to grow the stack.
	Toolchain bool
	// Repeat means that another finding tells of the same fault, so that this one need not be shown. It is
	// for a further entry of a function that changes registers, or a further way into code with no entry.
	Repeat bool
}

// A Convention is a calling convention other than Windows'. Later releases may add more.
type Convention string

// The conventions that a check knows.
const (
	SystemV Convention = "System V"
	Go      Convention = "Go"
	V8      Convention = "V8"
	OCaml   Convention = "OCaml"
)

func (r Rule) at(function, address uint32, format string, args ...any) Finding {
	return Finding{
		Rule: r.Name, Severity: r.Severity, Function: function, Address: address,
		Message: fmt.Sprintf(format, args...), Fix: r.Fix,
	}
}

func (f Finding) as(severity Severity) Finding {
	f.Severity = severity
	return f
}

// Options adjust a check. The zero value is the default.
type Options struct {
	// Progress is called, from any goroutine, with the number of entries that have just been done.
	Progress func(entries int)
	// Starts are the RVAs of functions that are known from elsewhere, such as a PDB, in any order.
	// Those that have no entry are checked for whether they need one.
	Starts []uint32
}

// A checker holds what the workers of one check share.
type checker struct {
	table   *table.Table
	file    *pecoff.File // nil for another kind of image
	entries []entryState // as in table.Entries
	// budget is how many instructions may still be followed. It keeps
	// entries that all jump to the same code from multiplying the work.
	budget atomic.Int64
	// followsAll leaves out the screen and explanations, for the tests that hold those to the long way.
	followsAll bool
}

type entryState struct {
	malformed      bool             // its form is too wrong for its code to be checked
	startsFunction bool             // a call can arrive at it
	primary        int              // the index of the entry at the end of its chain
	fragments      []xdata.Function // that are chained to it
	examined       atomic.Bool
}

// A worker checks functions one at a time, and gathers what it finds.
type worker struct {
	*checker
	code   resolve.Function
	screen screen.Screen
	record table.Fragment // whose form is checked

	findings        []Finding
	undecided       []Undecided
	missedBySearch  []uint32            // entries that Windows does not find in an unsorted table
	unlistedTargets map[uint32]struct{} // where calls go that no entry covers
	candidates      []uint32            // other addresses in such code, at which a function may start
	unchecked       []uint32            // the starts that could not be followed
	followed        addressSet          // the instructions of the functions with no entry

	// These are about the current function.
	orphan bool
	// hasUnknownWaysIn means that a jump in the function was not understood.
	hasUnknownWaysIn bool
	examinations     []examination // one for each entry
}

func (w *worker) report(f Finding) { w.findings = append(w.findings, f) }

func (w *worker) leaveUndecided(function uint32, reason string) {
	w.undecided = append(w.undecided, Undecided{function, reason})
}

const (
	entriesForAWorker = 256 // fewer are not worth its start
	batchSize         = 32  // that it takes at once
)

// Check checks a whole image, on all processors. Sections, handlers' addresses and
// symbols are looked at only in a *pecoff.File. It fails only if a mapped file shrinks meanwhile.
func Check(image Image, options Options) (*Report, error) {
	return (&checker{table: table.Sorted(image)}).check(image, options)
}

func (c *checker) check(image Image, options Options) (*Report, error) {
	c.file, _ = image.(*pecoff.File)
	if c.file != nil && c.file.Packed() {
		return &Report{Findings: []Finding{packedImage.at(0, 0, "the image is packed, so nothing was checked")}}, nil
	}
	c.entries = make([]entryState, len(c.table.Entries()))
	workers := c.newWorkers()
	first := &workers[0]
	err := guard(func() {
		first.checkTable(image.Functions())
		for _, rva := range options.Starts {
			first.noteTarget(rva)
		}
	})
	if err != nil {
		return nil, err
	}
	if err := inParallel(workers, len(c.entries), (*worker).checkRecord, nil); err != nil {
		return nil, err
	}
	c.gatherFragments()
	if err := inParallel(workers, len(c.entries), (*worker).checkFunction, options.Progress); err != nil {
		return nil, err
	}
	// Only now is it known which fragments no function reaches.
	if err := inParallel(workers, len(c.entries), (*worker).checkOrphan, nil); err != nil {
		return nil, err
	}
	if err := file.Guard(func() error { return first.checkUnlisted(workers[1:]) }); err != nil {
		return nil, err
	}
	report := summarize(image.Functions(), workers)
	report.Findings = c.attributeByRecord(report.Findings)
	return report, nil
}

func (c *checker) newWorkers() []worker {
	workers := make([]worker, min(runtime.GOMAXPROCS(0), 1+len(c.entries)/entriesForAWorker))
	for i := range workers {
		workers[i].checker = c
		workers[i].unlistedTargets, workers[i].followed = map[uint32]struct{}{}, addressSet{}
	}
	return workers
}

// guard turns a fault on reading a mapped file into an error.
func guard(work func()) error {
	return file.Guard(func() error {
		work()
		return nil
	})
}

// inParallel calls check once with each index below a count.
func inParallel(workers []worker, count int, check func(*worker, int), progress func(int)) error {
	var taken atomic.Int64
	work := func(w *worker) {
		for {
			start := int(taken.Add(batchSize)) - batchSize
			if start >= count {
				return
			}
			end := min(start+batchSize, count)
			for i := start; i < end; i++ {
				check(w, i)
			}
			if progress != nil {
				progress(end - start)
			}
		}
	}
	var group errgroup.Group
	for i := range min(len(workers), 1+count/batchSize) {
		group.Go(func() error { return guard(func() { work(&workers[i]) }) })
	}
	return group.Wait()
}

// summarize gives each entry its verdict. The result does not depend on which worker found what.
func summarize(entries []xdata.Function, workers []worker) *Report {
	var r Report
	mismatched, doubts := map[uint32]bool{}, map[uint32]string{}
	for i := range workers {
		w := &workers[i]
		r.Findings = append(r.Findings, w.findings...)
		for _, function := range w.missedBySearch {
			mismatched[function] = true
		}
		for _, u := range w.undecided {
			doubts[u.Function] = max(doubts[u.Function], u.Reason)
		}
	}
	slices.SortFunc(r.Findings, compareFindings)
	r.Findings = slices.Compact(r.Findings) // two functions may share a fragment
	markSharedCode(r.Findings)
	for _, f := range r.Findings {
		if f.Severity == Error {
			mismatched[f.Function] = true
		}
	}
	for _, entry := range entries {
		reason, doubted := doubts[entry.Begin]
		switch {
		case entry == xdata.Function{}:
			// An incremental link leaves such entries as room to grow.
		case mismatched[entry.Begin]:
			r.Mismatched++
		case doubted:
			r.Undecided = append(r.Undecided, Undecided{entry.Begin, reason})
		default:
			r.Verified++
		}
	}
	return &r
}

func compareFindings(a, b Finding) int {
	return cmp.Or(
		cmp.Compare(a.Function, b.Function),
		cmp.Compare(a.Address, b.Address),
		cmp.Compare(a.Rule, b.Rule),
		cmp.Compare(a.Message, b.Message),
	)
}
