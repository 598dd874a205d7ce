package crash

import (
	"container/list"
	"errors"
	"sync"
	"time"

	"github.com/unwind64/unwind64/internal/symbols"
)

// retryAfter is how long a file that was not found is taken to be absent.
const retryAfter = 10 * time.Minute

// A moduleCache keeps the files of the modules that were used last.
type moduleCache struct {
	limit int

	mu      sync.Mutex
	entries map[cacheKey]*cacheEntry
	idle    list.List // of *cacheEntry, the oldest first
}

type cacheKey struct {
	symbols.Module
	folder string // of the dump, if that has files for the module
	memory string // the digest of the dump's memory in the module, if that had a say in the search
}

type cacheEntry struct {
	moduleFiles
	key   cacheKey
	users int
	idle  *list.Element
}

// acquire returns an entry that stays open until it is released.
func (c *moduleCache) acquire(search symbols.Search, module symbols.Module, memory string) *cacheEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := cacheKey{module, search.Folder, memory}
	e := c.entries[key]
	if e != nil && e.isStale() {
		_ = c.evict(e) // the files were only read
		e = nil
	}
	if e == nil {
		e = &cacheEntry{key: key}
		e.search, e.id = search, module
		if c.entries == nil {
			c.entries = map[cacheKey]*cacheEntry{}
		}
		c.entries[key] = e
	}
	e.users++
	if e.idle != nil {
		c.idle.Remove(e.idle)
		e.idle = nil
	}
	return e
}

// release ends one use. A spoiled entry is not used again.
func (c *moduleCache) release(e *cacheEntry, spoiled bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.users--
	if spoiled || c.entries[e.key] != e {
		_ = c.evict(e)
	} else if e.users == 0 {
		e.idle = c.idle.PushBack(e)
	}
	for len(c.entries) > c.limit && c.idle.Len() > 0 {
		_ = c.evict(c.idle.Front().Value.(*cacheEntry))
	}
}

// evict forgets an entry, and closes it unless it is in use.
func (c *moduleCache) evict(e *cacheEntry) error {
	if c.entries[e.key] == e {
		delete(c.entries, e.key)
	}
	if e.idle != nil {
		c.idle.Remove(e.idle)
		e.idle = nil
	}
	if e.users > 0 {
		return nil
	}
	return e.close()
}

func (c *moduleCache) drain() (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.entries {
		err = errors.Join(err, c.evict(e))
	}
	return err
}
