package inspect

import (
	"context"
	"iter"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/rules/rule"
)

// runsAhead is how many runs a part may have ready before its turn comes.
const runsAhead = 1 << 12

// yieldInOrder lists parts on all processors, and yields their runs in the order of the parts.
// No work outlasts it. It fails only if a mapped file shrinks meanwhile.
func yieldInOrder(ctx context.Context, parts []iter.Seq[rule.Run], yield func(rule.Run) bool) (err error) {
	ctx, stop := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	defer func() {
		stop()
		err = group.Wait()
	}()
	var started []<-chan rule.Run
	for len(parts)+len(started) > 0 && ctx.Err() == nil {
		for len(parts) > 0 && len(started) <= runtime.GOMAXPROCS(0) {
			started, parts = append(started, startPart(ctx, group, parts[0])), parts[1:]
		}
		for run := range started[0] {
			if ctx.Err() != nil || !yield(run) {
				return nil
			}
		}
		started = started[1:]
	}
	return nil
}

func startPart(ctx context.Context, group *errgroup.Group, part iter.Seq[rule.Run]) <-chan rule.Run {
	runs := make(chan rule.Run, runsAhead)
	send := func(run rule.Run) bool {
		select {
		case runs <- run:
			return ctx.Err() == nil
		case <-ctx.Done():
			return false
		}
	}
	group.Go(func() error {
		defer close(runs)
		return file.Guard(func() error {
			part(send)
			return nil
		})
	})
	return runs
}
