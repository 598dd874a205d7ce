package unwind

import (
	"math"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// A site is what a walker knows about one address. It repeats enough of the plan to find the caller without it.
type site struct {
	address uint64 // zero in an empty slot
	plan    *plan  // nil if there is no rule
	offset  int32  // of the frame address
	rbp     int16  // where RBP is saved, from the frame address; zero if it is unchanged
	flags   siteFlags
	method  Method
	caller  uint32 // the slot of its latest caller: a prediction, which may be stale
}

type siteFlags uint8

const (
	quick   siteFlags = 1 << iota // offset and rbp tell it all
	fromRBP                       // offset counts from RBP, and not RSP

	// What the address is. With none of these, it cannot be code.
	afterCall // it follows a call
	otherCode // it is code, but follows no call
	unseen    // it is in a module whose code is not at hand
	unmapped  // it is in no module, but could be generated code
)

// newSite looks up an address.
func (w *Walker) newSite(address uint64, isReturn bool) site {
	s := site{address: address}
	mapping, rva, flags := w.classify(address)
	if s.flags = flags; mapping.Module == nil || flags == 0 && !w.options.Strict {
		return s
	}
	isReturn = isReturn && (flags != otherCode || w.options.Strict)
	p := mapping.Module.plan(planKey{rva, isReturn, w.options.Strict})
	if s.plan = p; p == nil || !p.simple || p.guess {
		return s
	}
	if rbp, saved := p.Find(xdata.RBP); saved {
		offset := p.FromCFA(rbp).Offset
		if rbp.Where == rule.Lost || offset == 0 || offset < math.MinInt16 || offset > math.MaxInt16 {
			return s
		}
		s.rbp = int16(offset)
	}
	s.flags, s.offset, s.method = s.flags|quick, int32(p.Frame.Offset), p.method
	if p.Frame.Base == xdata.RBP {
		s.flags |= fromRBP
	}
	return s
}

// classify says what an address is as a return address.
func (w *Walker) classify(address uint64) (Mapping, uint32, siteFlags) {
	const lowest, highest = 1 << 16, 1 << 47 // Windows maps no user memory outside these
	mapping, ok := w.modules.Find(address)
	rva := uint32(address - mapping.Base)
	switch {
	case !ok && (address < lowest || address >= highest):
		return Mapping{}, 0, 0
	case !ok || address-mapping.Base > math.MaxUint32:
		return Mapping{}, 0, unmapped
	case mapping.Module == nil || mapping.Module.image == nil:
		if rva == 0 { // the module's handle
			return mapping, rva, 0
		}
		return mapping, rva, unseen
	}
	image := mapping.Module.image
	_, listed := image.Sorted.Lookup(rva - 1)
	follows, known := image.FollowsCall(rva)
	switch {
	case !listed && !image.Sorted.Executable(rva-1) && !image.Sorted.Executable(rva):
		return mapping, rva, 0
	case !known || image.Sorted.IsARM64(rva):
		return mapping, rva, unseen
	case follows:
		return mapping, rva, afterCall
	}
	return mapping, rva, otherCode
}

// A siteCache is a hash table with linear probing. Go's map is several times slower at this one job.
type siteCache struct {
	slots []site // a power of two
	used  int
}

const (
	leastSites = 1 << 5
	mostSites  = 1 << 18
)

func hash(address uint64) uint32 { return uint32(address * 0x9e3779b97f4a7c15 >> 40) }

// find returns the slot of an address, or the empty one where it belongs.
func (c *siteCache) find(address uint64) *site { return c.at(c.slotOf(address)) }

func (c *siteCache) at(slot uint32) *site { return &c.slots[slot&uint32(len(c.slots)-1)] }

func (c *siteCache) slotOf(address uint64) uint32 {
	for slot := hash(address); ; slot++ {
		if s := c.at(slot); s.address == address || s.address == 0 {
			return slot
		}
	}
}

func (c *siteCache) add(s site) {
	if c.used++; 3*c.used > len(c.slots) {
		c.grow()
	}
	*c.find(s.address) = s
}

// grow makes room. At the limit it starts afresh.
func (c *siteCache) grow() {
	if len(c.slots) == mostSites {
		clear(c.slots)
		c.used = 1
		return
	}
	old := c.slots
	c.slots = make([]site, 2*len(old))
	for _, s := range old {
		if s.address != 0 {
			*c.find(s.address) = s
		}
	}
}

func (w *Walker) site(address uint64, isReturn bool) site {
	if address == 0 {
		return site{}
	}
	cache := &w.current
	if isReturn {
		cache = &w.returns
	}
	if s := cache.find(address); s.address != 0 {
		return *s
	}
	s := w.newSite(address, isReturn)
	cache.add(s)
	return s
}
