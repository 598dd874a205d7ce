package flow

import (
	"errors"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// Limits of one run.
const (
	maxNodes  = 1 << 19
	maxBlocks = 1 << 15
	maxBytes  = 1 << 24
	maxSteps  = 1 << 22
)

// ErrTooLarge reports that a run was cut off by a limit.
var ErrTooLarge = errors.New("the code is too large or too tangled to follow")

// An Analysis holds the result of one run. The next run reuses its memory.
type Analysis struct {
	// Steps counts the instructions that the run has applied, as a measure of its work.
	Steps int
	// Work is the sum of Steps over the runs before this one.
	Work int64
	// TrustAlignment takes the caller to have aligned the stack to 16, which Go and assembly do not always do.
	TrustAlignment bool

	program  Program
	toExit   bool
	assuming bool
	budget   int
	err      error

	spans      []span
	spanAt     map[uint32]int32
	nodes      []Node
	nodeAt     []int32 // for each byte of each span, 1 + the node that starts there
	blocks     []block
	queue      queue
	tables     []jumpTable
	tablesRead int
	state      State
	after      State

	references  map[uint32]bool // addresses that the code takes; true if it reads there
	noReturn    map[uint32]bool // calls whose fall-through proved wrong
	data        map[uint32]bool // tables within the code; like noReturn, it outlasts a restart
	deepestCall int64           // how far below the frame address RSP is at any call, if that is fixed
	restart     bool
	strays      bool // assumed code joins the rest with another frame
	loads       []value
	loadSymbols map[value]symbol
}

// A block runs from an instruction where paths meet, through any branches, to the next such one.
type block struct {
	State
	first  int32
	queued bool
	// onlyAfter is the call that all paths here have fallen from so far, or none.
	onlyAfter int32
}

// FromEntry follows the code from rva, where r holds and RSP lies depth bytes below the frame address.
func (a *Analysis) FromEntry(p Program, rva uint32, r *rule.Rule, depth int64) error {
	a.program, a.toExit, a.budget = p, false, maxSteps
	return a.run(rva, func(s *State) { s.assume(r, depth) })
}

func (a *Analysis) run(rva uint32, start func(*State)) error {
	a.Work += int64(a.Steps)
	a.Steps, a.noReturn, a.data = 0, emptied(a.noReturn), emptied(a.data)
	for a.restart = true; a.restart; {
		a.reset()
		start(&a.state)
		if span := a.enter(a.program.Place(rva)); span != none && a.spans[span].contains(rva) {
			a.merge(a.node(span, rva), &a.state, none)
		}
		a.settle()
	}
	return a.err
}

func (a *Analysis) reset() {
	for i := range a.nodes {
		a.nodeAt[a.nodes[i].position] = 0
	}
	a.spans, a.nodes, a.nodeAt, a.blocks, a.queue, a.tables, a.loads = a.spans[:0], a.nodes[:0], a.nodeAt[:0], a.blocks[:0], a.queue[:0], a.tables[:0], a.loads[:0]
	a.spanAt, a.references, a.loadSymbols = emptied(a.spanAt), emptied(a.references), emptied(a.loadSymbols)
	a.restart, a.assuming, a.strays, a.tablesRead, a.deepestCall, a.err = false, false, false, 0, 0, nil
}

// emptied returns an empty map. Clearing one that has grown large would cost that much every time.
func emptied[K comparable, V any](m map[K]V) map[K]V {
	if m == nil || len(m) > 64 {
		return map[K]V{}
	}
	clear(m)
	return m
}

// settle runs until no state changes. Jump tables are read last, when most is known that can show where they end.
func (a *Analysis) settle() {
	for a.err == nil && !a.restart {
		switch {
		case len(a.queue) > 0:
			a.runBlock(a.queue.take())
		case a.tablesRead == len(a.tables):
			return
		case !a.extendTable(a.tablesRead):
			a.tablesRead++
		}
	}
}

func (a *Analysis) runBlock(index int32) {
	a.blocks[index].queued = false
	s := &a.state
	s.copyFrom(&a.blocks[index].State)
	call, bound := int32(none), caseCount{}
	for i := a.blocks[index].first; ; {
		n := &a.nodes[i]
		n.runBy, n.sp = index, s.sp()
		if a.Steps++; a.Steps > a.budget {
			a.err = ErrTooLarge
			return
		}
		a.step(s, n)
		bound.note(n)
		switch {
		case n.IsCall():
			if depth, fixed := s.Depth(xdata.RSP); fixed {
				a.deepestCall = max(a.deepestCall, depth)
			}
			call = i
		case n.Op != x86.Nop:
			call = none
		case call != none:
			s.doubtful = true // padding after a call
		}
		if !a.transfer(i, s, bound.cases) {
			return
		}
		if i = a.fallThrough(i, s, call); i == none {
			return
		}
		if a.nodes[i].block != none || a.nodes[i].Assumed != a.assuming {
			a.merge(i, s, call)
			return
		}
	}
}

// transfer passes s to where a jump, branch or return goes, and reports whether control may also go on.
func (a *Analysis) transfer(i int32, s *State, cases int) bool {
	switch n := &a.nodes[i]; n.Op {
	case x86.Invalid, x86.Trap:
	case x86.Return, x86.ReturnFromInterrupt:
		n.Exit = Returns
	case x86.JumpVia:
		a.jumpVia(i, s, cases)
	case x86.Jump, x86.Branch, x86.BranchAbove:
		if n.target == none && n.Exit == Stays {
			target := a.follow(i, n.Target(), s)
			n = &a.nodes[i]
			n.target = target
		}
		if n.target != none {
			a.merge(n.target, s, none)
		}
		return n.Op != x86.Jump
	default:
		return true
	}
	return false
}

// follow returns the node that control reaches by going from node i to rva, or none if it leaves there.
func (a *Analysis) follow(i int32, rva uint32, s *State) int32 {
	span := a.nodes[i].span
	if !a.spans[span].contains(rva) {
		place := a.program.Place(rva)
		if place.Relation == Elsewhere || place.Relation == Unlisted && s.sp() == (value{symbol: origin}) {
			a.nodes[i].Exit = Leaves
			return none
		}
		if span = a.enter(place); span == none {
			return none
		}
	}
	return a.node(span, rva)
}

// fallThrough returns the node after node i, or none. Call is the call that only padding has followed, or none.
func (a *Analysis) fallThrough(i int32, s *State, call int32) int32 {
	n := &a.nodes[i]
	if n.next != none {
		return n.next
	}
	if call != none && (a.noReturn[a.nodes[call].RVA] || a.data[n.End()] || !a.spans[n.span].contains(n.End()) && a.program.Place(n.End()).Relation != Own) {
		a.nodes[call].Exit = NoReturn
		return none
	}
	next := a.follow(i, n.End(), s)
	a.nodes[i].next = next
	if next != none && a.nodes[next].runBy != none { // another path runs through it already
		a.merge(next, s, call)
		return none
	}
	return next
}

// merge brings the state of one more path to node i.
func (a *Analysis) merge(i int32, s *State, call int32) {
	n := &a.nodes[i]
	if a.assuming && !n.Assumed {
		a.strays = a.strays || n.block != none && !a.blocks[n.block].agreesOnFrame(s)
		return
	}
	if n.block == none {
		a.startBlock(n, s, call)
		return
	}
	b := &a.blocks[n.block]
	if !b.agreesOnFrame(s) {
		// Compilers put any code after a call that does not return.
		if call != none {
			a.nodes[call].Exit = NoReturn
			return
		}
		if b.onlyAfter != none && !a.assuming {
			a.noReturn[a.nodes[b.onlyAfter].RVA], a.restart = true, true
			return
		}
		// A callee may pop its arguments, so a path without calls knows better.
		if b.called != s.called {
			if b.called {
				b.copyFrom(s)
				a.schedule(n.block)
			}
			return
		}
	}
	if call == none {
		b.onlyAfter = none
	}
	if b.join(s, a.toExit) {
		a.schedule(n.block)
	}
}

func (a *Analysis) startBlock(n *Node, s *State, call int32) {
	if len(a.blocks) == maxBlocks {
		a.err = ErrTooLarge
		return
	}
	n.block = int32(len(a.blocks))
	a.blocks = slices.Grow(a.blocks, 1)[:n.block+1]
	b := &a.blocks[n.block]
	b.copyFrom(s)
	b.first, b.queued, b.onlyAfter = n.index, false, call
	a.schedule(n.block)
	if n.runBy != none {
		a.schedule(n.runBy) // it must now stop here and bring its state
	}
}

func (a *Analysis) schedule(index int32) {
	if b := &a.blocks[index]; !b.queued {
		b.queued = true
		a.queue.add(a.nodes[b.first].RVA, index)
	}
}
