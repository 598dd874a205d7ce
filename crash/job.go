package crash

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
)

const (
	maxFrames   = 1 << 20 // of the crashed thread, and of all the others together
	maxWarnings = 50
	// downloaders is how many goroutines wait for servers at once.
	downloaders = 8
)

// A job is the making of one report.
type job struct {
	*Processor
	ctx         context.Context // unwind.Modules has no place for one
	searchCtx   context.Context // for finding files
	endSearch   context.CancelFunc
	ownFiles    openFiles // those that the cache does not keep
	dump        *minidump.Dump
	folder      string
	folderHolds func() func(name string) bool
	report      *Report

	modules    []*loadedModule // in order of address
	generated  []generatedCode // likewise
	loose      *looseMemory    // the rest
	listsNtdll bool

	unloaded      []*loadedModule // each build once for each place
	unloadedSpans []unloadedSpan  // in order of address

	// Threads and modules may all point at the same bytes. These keep the work in proportion to the file.
	fileSize, frameBudget int
	tableBytes, reached   atomic.Int64

	mu             sync.Mutex // for the report's warnings, and:
	lowestCutShort uint64     // of the addresses whose code was not followed to the end; 0 if there is none
}

func newJob(ctx context.Context, p *Processor, dump *minidump.Dump, size int, folder string) *job {
	j := &job{Processor: p, ctx: ctx, dump: dump, folder: folder, fileSize: size}
	j.searchCtx, j.endSearch = searchContext(ctx, p.store)
	j.folderHolds = sync.OnceValue(func() func(string) bool { return p.store.Holding(folder) })
	j.frameBudget = min(size/8, maxFrames)
	j.tableBytes.Store(int64(size))
	j.report = &Report{
		Time: dump.Time, System: dump.System, Process: dump.Process, Assertion: dump.Assertion, Handles: dump.Handles,
		ExceptionLost: dump.ExceptionLost, Annotations: dump.Annotations,
		allRegisters: p.options.Registers,
	}
	if dump.Process.WOW64 {
		j.warnf(wow64Warning)
	}
	for _, warning := range dump.Warnings {
		j.warnf("%v", warning)
	}
	return j
}

func (j *job) warnf(format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	warning := fmt.Sprintf(format, args...)
	if len(j.report.Warnings) == maxWarnings && !slices.Contains(j.report.Warnings, warning) {
		warning = fmt.Sprintf("further warnings are left out, past the limit of %d", maxWarnings)
	}
	if len(j.report.Warnings) <= maxWarnings && !slices.Contains(j.report.Warnings, warning) {
		j.report.Warnings = append(j.report.Warnings, warning)
	}
}

func (j *job) release(spoiled bool) {
	j.endSearch()
	_ = j.ownFiles.Close() // they were only read
	for _, m := range slices.Concat(j.modules, j.unloaded) {
		if m.entry != nil {
			j.cache.release(m.entry, spoiled)
		}
	}
}

func (j *job) run() error {
	j.mapModules()
	j.mapUnloaded()
	j.markTwins()
	j.listsNtdll = slices.ContainsFunc(j.report.Modules, isNtdll)
	tops := j.listThreads()
	j.loose = newLooseMemory(j, tops)
	if err := j.walkThreads(tops); err != nil {
		return err
	}
	j.warnOfCutShort()
	if err := j.nameFrames(); err != nil {
		return err
	}
	if err := j.noteTailCalls(); err != nil {
		return err
	}
	j.readLocals()
	if err := j.addSource(); err != nil {
		return err
	}
	if j.report.Crash != nil && !j.crashedIn32Bit() {
		j.describeCrash()
	}
	j.noteOutages()
	return nil
}

// A top is where a thread's walk starts. It has no context if the thread is not walked.
type top struct {
	context    *minidump.Context
	rip        uint64 // in place of the context's
	fetchFault bool
}

func topOf(c *minidump.Context) top { return top{context: c, rip: c.RIP} }

// registers is left to the walk, since a copy for each thread would be much of a report's memory.
func (t top) registers() unwind.Context {
	c := UnwindContext(t.context)
	c.RIP, c.FetchFault = t.rip, t.fetchFault
	return c
}

// listThreads returns the top of each thread.
func (j *job) listThreads() []top {
	const lastErrorField = 0x68
	r, tops := j.report, make([]top, len(j.dump.Threads))
	r.Threads = make([]Thread, len(tops))
	for i, t := range j.dump.Threads {
		r.Threads[i] = Thread{ID: t.ID, Name: t.Name, Requested: t.Requested}
		if c := cursor.New(j.dump.Bytes(t.TEB + lastErrorField)); t.TEB != 0 && c.Len() >= 4 {
			r.Threads[i].LastError = show.ErrorName(c.U32())
		}
		if !t.WroteDump && t.Context != nil {
			tops[i] = topOf(t.Context)
		}
	}
	e := j.dump.Exception
	if e == nil {
		return tops
	}
	r.Crash = &Crash{Code: e.Code, Thread: slices.IndexFunc(r.Threads, func(t Thread) bool { return t.ID == e.ThreadID })}
	r.Crash.Reason, r.Crash.Address = show.ExceptionName(e.Code, e.Address, e.Parameters)
	if r.Crash.Thread < 0 {
		r.Crash.Thread, r.Threads, tops = len(tops), append(r.Threads, Thread{ID: e.ThreadID}), append(tops, top{})
	}
	if e.Context != nil {
		tops[r.Crash.Thread] = topOf(e.Context)
	}
	if crashed := &tops[r.Crash.Thread]; crashed.context != nil {
		crashed.rip, crashed.fetchFault = j.backToTrap(crashed.rip), j.faultedFetching(crashed.rip)
	}
	return tops
}

// share runs work on up to n goroutines, each of which takes indexes from next until that returns false.
func (j *job) share(count, n int, work func(next func() (int, bool))) error {
	var taken atomic.Int64
	next := func() (int, bool) {
		i := int(taken.Add(1)) - 1
		return i, i < count && j.ctx.Err() == nil
	}
	guarded := func() error { return file.Guard(func() error { work(next); return nil }) }
	if j.store.HasServers() {
		n = downloaders
	}
	var group errgroup.Group
	for range min(n, count) - 1 {
		group.Go(guarded)
	}
	return cmp.Or(guarded(), group.Wait())
}

// parallelism is 1 for a usual dump, of which a busy caller has many at once.
func (j *job) parallelism() int {
	const threadsPerWorker = 256
	return min(1+len(j.report.Threads)/threadsPerWorker, runtime.GOMAXPROCS(0))
}

// inBatches divides the threads among the processors, and returns the results in order.
func inBatches[Result any](j *job, work func([]Thread) Result) ([]Result, error) {
	threads, results := j.report.Threads, make([]Result, j.parallelism())
	err := j.share(len(results), len(results), func(next func() (int, bool)) {
		for i, ok := next(); ok; i, ok = next() {
			results[i] = work(threads[i*len(threads)/len(results) : (i+1)*len(threads)/len(results)])
		}
	})
	return results, err
}
