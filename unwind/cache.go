package unwind

// The bounds of a siteCache's size.
const (
	leastSites = 1 << 4
	mostSites  = 1 << 17
)

// slotsPerSite keeps the index sparse, since each slot that a search passes costs a look at its site.
const slotsPerSite = 4

// A siteCache is a hash table with linear probing. Go's map is several times slower at this one job.
//
// Sites are numbered as they come. So a number outlasts the cache's growth, and the callers of one stack lie together.
type siteCache struct {
	sites []site   // a power of two; number 0 stays empty
	index []uint32 // the number of a site, or 0, by the hash of its address
	used  uint32   // the last number given
}

func newSiteCache() siteCache {
	return siteCache{sites: make([]site, leastSites), index: make([]uint32, slotsPerSite*leastSites)}
}

// hash is Fibonacci hashing: the high bits of the product with 2⁶⁴ over the golden ratio.
func hash(address uint64) uint32 { return uint32(address * 0x9e3779b97f4a7c15 >> 40) }

// at returns a site by its number. Any number will do: it wraps around.
func (c *siteCache) at(number uint32) *site { return &c.sites[number&uint32(len(c.sites)-1)] }

func (c *siteCache) slot(i uint32) *uint32 { return &c.index[i&uint32(len(c.index)-1)] }

// numberOf returns the number of an address's site, or 0.
func (c *siteCache) numberOf(address uint64) uint32 {
	for i := hash(address); ; i++ {
		if number := *c.slot(i); number == 0 || c.at(number).address == address {
			return number
		}
	}
}

// find returns the site of an address, or nil.
func (c *siteCache) find(address uint64) *site {
	if number := c.numberOf(address); number != 0 {
		return c.at(number)
	}
	return nil
}

// add stores a site that is not yet in the cache.
func (c *siteCache) add(s site) {
	if int(c.used)+1 == len(c.sites) {
		c.makeRoom()
	}
	c.used++
	c.sites[c.used] = s
	c.enter(c.used)
}

func (c *siteCache) enter(number uint32) {
	i := hash(c.sites[number].address)
	for *c.slot(i) != 0 {
		i++
	}
	*c.slot(i) = number
}

// makeRoom enlarges the cache. At the limit it starts afresh.
func (c *siteCache) makeRoom() {
	if len(c.sites) == mostSites {
		clear(c.sites)
		clear(c.index)
		c.used = 0
		return
	}
	// A new walker fills a small cache quickly. A large one costs its page faults.
	const small = 1 << 12
	size := 2 * len(c.sites)
	if len(c.sites) < small {
		size *= 2
	}
	old := c.sites
	c.sites, c.index = make([]site, size), make([]uint32, slotsPerSite*size)
	copy(c.sites, old)
	for number := range c.used {
		c.enter(number + 1)
	}
}

// An addressFilter is a set of addresses in little memory. The more it holds, the more others it seems to hold.
type addressFilter struct{ bits []byte }

// add reports whether an address seemed to be there already.
func (f *addressFilter) add(address uint64) bool {
	const size = 1 << 13
	if f.bits == nil {
		f.bits = make([]byte, size)
	}
	h := hash(address)
	held, bit := &f.bits[h/8%size], byte(1)<<(h%8)
	wasThere := *held&bit != 0
	*held |= bit
	return wasThere
}
