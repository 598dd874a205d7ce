package crash

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
)

// openFiles are files that are closed together. The zero value has none.
type openFiles struct {
	mu      sync.Mutex
	closers []io.Closer
}

func (o *openFiles) add(c io.Closer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closers = append(o.closers, c)
}

// Close closes the files, and forgets them.
func (o *openFiles) Close() (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range o.closers {
		err = errors.Join(err, c.Close())
	}
	o.closers = nil
	return err
}

// A sharedSearch is made by the first dump that needs it, while the others wait. The zero value has not been made.
type sharedSearch[T any] struct {
	once    sync.Once
	turn    chan struct{} // a lock that one can give up waiting for
	outcome atomic.Pointer[T]
	files   openFiles // the outcome's
}

// get returns the outcome. Once ctx has ended it waits for nobody, and makes a search of its own, which asks
// no server. An outcome that ctx may have cut short is not shared, and its files go to own.
func (s *sharedSearch[T]) get(ctx context.Context, own *openFiles, search func(*openFiles) *T) *T {
	if outcome := s.outcome.Load(); outcome != nil {
		return outcome
	}
	s.once.Do(func() { s.turn = make(chan struct{}, 1) })
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
	}
	if outcome := s.outcome.Load(); outcome != nil {
		return outcome
	}
	opened, owner := &openFiles{}, own
	defer func() { owner.add(opened) }() // also if a file changes under the search
	outcome := search(opened)
	if ctx.Err() == nil {
		owner = &s.files
		s.outcome.Store(outcome)
	}
	return outcome
}
