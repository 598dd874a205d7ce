package unwind

// The bounds of a siteCache's size.
const (
	leastSlots = 1 << 5
	mostSlots  = 1 << 18
)

// A siteCache is a hash table with linear probing. Go's map is several times slower at this one job.
type siteCache struct {
	slots []site // a power of two, of which at most a third are used
	used  int
}

func newSiteCache() siteCache { return siteCache{slots: make([]site, leastSlots)} }

// hash is Fibonacci hashing: the high bits of the product with 2⁶⁴ over the golden ratio.
func hash(address uint64) uint32 { return uint32(address * 0x9e3779b97f4a7c15 >> 40) }

// at returns a slot. Any number will do: it wraps around.
func (c *siteCache) at(slot uint32) *site { return &c.slots[slot&uint32(len(c.slots)-1)] }

// slotOf returns the slot of an address, or the empty one where it belongs.
func (c *siteCache) slotOf(address uint64) uint32 {
	for slot := hash(address); ; slot++ {
		if s := c.at(slot); s.address == address || s.address == 0 {
			return slot
		}
	}
}

// find returns the site of an address, or an empty one.
func (c *siteCache) find(address uint64) *site { return c.at(c.slotOf(address)) }

// add stores a site that is not yet in the cache.
func (c *siteCache) add(s site) {
	if 3*(c.used+1) > len(c.slots) {
		c.makeRoom()
	}
	*c.find(s.address) = s
	c.used++
}

// makeRoom doubles the cache. At the limit it starts afresh.
func (c *siteCache) makeRoom() {
	if len(c.slots) == mostSlots {
		clear(c.slots)
		c.used = 0
		return
	}
	old := c.slots
	// A new walker fills a small cache quickly. A large one costs its page faults.
	const small = 1 << 12
	size := 2 * len(old)
	if len(old) < small {
		size *= 2
	}
	c.slots = make([]site, size)
	for _, s := range old {
		if s.address != 0 {
			*c.find(s.address) = s
		}
	}
}
