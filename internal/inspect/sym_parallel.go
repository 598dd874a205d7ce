package inspect

import (
	"context"
	"iter"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/rules/rule"
)

const (
	// partSize is the bytes of code that one processor lists at a time.
	partSize = 1 << 18
	// partsAhead is how many parts each processor may list before their turn comes. One of assembly can take
	// twenty times as long as one of compiled code.
	partsAhead = 8
	// runsAhead is how many runs a part may have ready before its turn comes.
	runsAhead = 1 << 12
)

// yieldInOrder lists parts on all processors, and yields their runs in the order of the parts.
// No work outlasts it. It fails only if a mapped file shrinks meanwhile.
func yieldInOrder(ctx context.Context, parts []iter.Seq[rule.Run], yield func(rule.Run) bool) (err error) {
	ctx, stop := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	defer func() {
		stop()
		err = group.Wait()
	}()
	processors := runtime.GOMAXPROCS(0)
	started := make(chan (<-chan rule.Run), partsAhead*processors)
	group.SetLimit(processors + 1) // one starts the others
	group.Go(func() error {
		defer close(started)
		for _, part := range parts {
			if !send(ctx, started, startPart(ctx, group, part)) {
				break
			}
		}
		return nil
	})
	for runs := range started {
		for run := range runs {
			if ctx.Err() != nil || !yield(run) {
				return nil
			}
		}
	}
	return nil
}

func startPart(ctx context.Context, group *errgroup.Group, part iter.Seq[rule.Run]) <-chan rule.Run {
	runs := make(chan rule.Run, runsAhead)
	group.Go(func() error {
		defer close(runs)
		return file.Guard(func() error {
			part(func(run rule.Run) bool { return send(ctx, runs, run) })
			return nil
		})
	})
	return runs
}

// send waits for room in a channel, and reports whether the work is to go on.
func send[T any](ctx context.Context, to chan<- T, item T) bool {
	select {
	case to <- item:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
