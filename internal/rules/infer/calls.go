package infer

import (
	"slices"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

const (
	maxJumps   = 8       // functions that one call is followed through
	maxReaches = 1 << 14 // that an image keeps
)

// Calls tells where the calls of one image lead. It is safe for concurrent use.
type Calls struct {
	table *table.Table

	mu      sync.Mutex
	reaches map[uint32]*reach
}

// NewCalls returns the calls of an image.
func NewCalls(t *table.Table) *Calls { return &Calls{table: t} }

// A call is the instruction before a return address.
type call struct {
	form   form
	target uint32 // of a direct call, or the slot of an import
}

type form uint8

const (
	anyCall form = iota // through a register or a pointer, or unseen
	directCall
	importCall
	noCall // the bytes only look like one
)

// before returns the call that ends at an address. Where the bytes can be read in two ways, the longer counts,
// since five or six bytes that name code or an import are no accident.
func (c *Calls) before(rva uint32) call {
	code := x86.Before(c.table.Bytes, rva)
	found := call{form: noCall}
	if len(code) == 0 || c.table.IsARM64(rva) {
		found.form = anyCall
	}
	for inst := range x86.CallsEnding(code) {
		target, slot := rva+uint32(inst.Imm), rva+uint32(inst.Mem.Disp)
		switch {
		case inst.Op == x86.Call && c.table.Executable(target):
			return call{directCall, target}
		case inst.Op == x86.CallVia && inst.Mem.Base == x86.RIP && c.isImport(slot):
			return call{importCall, slot}
		case inst.Op == x86.CallVia || !c.table.HasSections(): // generated code calls far outside itself
			found.form = anyCall
		}
	}
	return found
}

func (c *Calls) imported(slot uint32) (library, name string) { return c.table.Import(slot) }

func (c *Calls) isImport(slot uint32) bool {
	library, _ := c.imported(slot)
	return library != ""
}

// functionAt returns where the function that holds an address starts, if it has an entry.
func (c *Calls) functionAt(rva uint32) (uint32, bool) {
	entry, listed := c.table.Lookup(rva)
	primary, err := table.Primary(c.table, entry)
	return primary.Begin, listed && err == nil
}

// isInFunction reports whether a callee's address, which may be a return address, is in the function at target.
func (c *Calls) isInFunction(target, rva uint32) bool {
	called, listed := c.functionAt(target)
	start, alsoListed := c.functionAt(max(rva-1, min(rva, target)))
	return listed && alsoListed && called == start
}

// A reach is the code that can run in the frame of one call.
type reach struct {
	ranges  [][2]uint32 // of instructions
	starts  []uint32    // of the functions with entries
	imports []uint32    // the slots that it jumps through
	open    bool        // it also jumps through a pointer, or was not followed to its end
}

var functions = sync.Pool{New: func() any { return new(resolve.Function) }}

func (c *Calls) reachOf(target uint32) *reach {
	c.mu.Lock()
	r := c.reaches[target]
	c.mu.Unlock()
	if r != nil {
		return r
	}
	r = c.follow(target)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reaches == nil || len(c.reaches) == maxReaches {
		c.reaches = map[uint32]*reach{}
	}
	c.reaches[target] = r
	return r
}

// follow finds the reach of a call, through its tail calls.
func (c *Calls) follow(target uint32) *reach {
	f := functions.Get().(*resolve.Function)
	defer functions.Put(f)
	r, targets := new(reach), []uint32{target}
	for i := 0; i < len(targets); i++ { // the slice grows
		if i == maxJumps || f.Follow(c.table, targets[i]) != nil {
			r.open = true
			break
		}
		if start, listed := c.functionAt(targets[i]); listed {
			r.starts = append(r.starts, start)
		}
		for n := range f.All() {
			r.add(n)
			slot := n.End() + uint32(n.Mem.Disp)
			switch {
			case n.Exit == flow.Leaves && !slices.Contains(targets, n.LeavesFor()) && len(targets) <= maxJumps:
				targets = append(targets, n.LeavesFor())
			case n.Exit == flow.Unresolved && n.Mem.Base == x86.RIP && c.isImport(slot) && len(r.imports) < maxJumps:
				r.imports = append(r.imports, slot)
			case n.Exit == flow.Unresolved || n.Exit == flow.Undecodable:
				r.open = true
			}
		}
	}
	return r
}

func (r *reach) add(n *flow.Node) {
	if last := len(r.ranges) - 1; last >= 0 && r.ranges[last][1] == n.RVA {
		r.ranges[last][1] = n.End()
	} else {
		r.ranges = append(r.ranges, [2]uint32{n.RVA, n.End()})
	}
}

// weigh says whether an address of the same image is within reach.
func (r *reach) weigh(c *Calls, rva uint32) weight {
	start, listed := c.functionAt(rva - 1)
	runsThrough := func(run [2]uint32) bool { return run[0] <= rva && rva <= run[1] }
	switch {
	case listed && slices.Contains(r.starts, start), slices.ContainsFunc(r.ranges, runsThrough):
		return forMatch
	case !listed || !c.isCalled(start):
		// GCC's .cold parts are also entered from landing pads, which no path leads to.
		return forPossible
	}
	return forMismatch
}

// isCalled reports whether a call can arrive at the start of an entry.
func (c *Calls) isCalled(start uint32) bool {
	f := functions.Get().(*resolve.Function)
	defer functions.Put(f)
	return f.StartsFunction(c.table, start)
}

// weighExport says whether a call of an export, by its name, leads to an address of this image.
func (c *Calls) weighExport(name string, rva uint32) weight {
	target, exported := c.table.Export(name)
	if !exported {
		// It is imported by its ordinal, or another module has passed the call on under another name.
		return forPossible
	}
	if c.isInFunction(target, rva) {
		return forMatch
	}
	r := c.reachOf(target)
	if r.open || len(r.imports) > 0 {
		return max(r.weigh(c, rva), forPossible)
	}
	return r.weigh(c, rva)
}
