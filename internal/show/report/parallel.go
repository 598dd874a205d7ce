package report

import (
	"bufio"
	"io"
	"runtime"
	"sync"
)

const (
	batchSize  = 128       // the items that a processor formats at once; a usual report has fewer
	batchBytes = 256 << 10 // after this much text, it waits for its turn to write
)

// inParallel writes some items in order, and formats them on all processors.
func (t Text) inParallel(count int, write func(t Text, item int)) {
	workers := min(runtime.GOMAXPROCS(0), count/batchSize)
	if workers < 2 {
		for i := range count {
			write(t, i)
		}
		return
	}
	turns := make([]chan struct{}, workers)
	for i := range turns {
		turns[i] = make(chan struct{}, 1)
	}
	turns[0] <- struct{}{}
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			out := &turnWriter{out: t.Out, own: turns[worker], next: turns[(worker+1)%workers]}
			own := t
			own.Out = bufio.NewWriterSize(out, batchBytes)
			for start := worker * batchSize; start < count; start += workers * batchSize {
				for i := start; i < min(start+batchSize, count); i++ {
					write(own, i)
				}
				_ = own.Out.Flush() // t.Out keeps the error for its own Flush
				out.passOn()
			}
		})
	}
	group.Wait()
}

// A turnWriter is one of several that write in turn.
type turnWriter struct {
	out       io.Writer
	own, next chan struct{}
	hasTurn   bool
}

func (w *turnWriter) await() {
	if !w.hasTurn {
		<-w.own
		w.hasTurn = true
	}
}

func (w *turnWriter) Write(p []byte) (int, error) {
	w.await()
	return w.out.Write(p)
}

func (w *turnWriter) passOn() {
	w.await()
	w.hasTurn = false
	w.next <- struct{}{}
}
