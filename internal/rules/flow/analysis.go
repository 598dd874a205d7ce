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
	MaxBlocks = 1 << 15
	maxBytes  = 1 << 24
	maxSteps  = 1 << 22
)

// FunctionAlignment is where optimising compilers start functions.
const FunctionAlignment = 16

// ErrTooLarge reports that a run was cut off by a limit.
var ErrTooLarge = errors.New("the code is too large or too tangled to follow")

// An Analysis holds the result of one run. The next run reuses its memory.
type Analysis struct {
	// Steps counts the instructions that the run has applied, as a measure of its work.
	Steps int
	// Work is the sum of Steps over the runs before this one.
	Work int64
	// CutShort is set, and left for the caller to clear, by a run that a limit has kept from its answer.
	CutShort bool
	// TrustAlignment takes the caller to have aligned the stack to 16, which Go and assembly do not always do.
	TrustAlignment bool
	// OtherFunction reports whether a function with no entry starts at an address. It may be nil.
	OtherFunction func(rva uint32) bool
	// Starts are the addresses at which functions with no entry are known to start, which no padded call returns to.
	Starts map[uint32]bool
	// StopAtCalls takes no call to return, so that every path that is followed is sure to exist.
	StopAtCalls bool
	// Tabled returns the table's rule outside any epilog, or nil. If it is set,
	// a store that may never run is not held against a slot that the table names.
	Tabled func(rva uint32) *rule.Rule
	// Memo, if it is set, answers ToExit where it can. Of such a run, only MayAlias is then known.
	Memo ExitMemo

	program  Program
	toExit   bool
	assuming bool
	budget   int
	err      error

	// The graph.
	spans      []span
	spanAt     map[uint32]int32 // by the span's first address
	nodes      []Node
	nodeAt     []int32 // for each byte of each span, 1 + the node that starts there
	blocks     []block
	queue      queue
	tables     []jumpTable
	tablesRead int
	references map[uint32]bool // addresses that the code takes; true if it reads there
	bounds     map[uint32]int  // how many elements of an array the code may read, where it checks the index
	spared     []int32         // the stores over a saved register that were taken never to run
	marked     bool            // Node.leadsOut and Node.pastLastCall are set

	// A run starts again when it learns that it has followed a path that does not exist. These lessons outlast that.
	restart  bool
	noReturn map[uint32]bool // calls that do not return
	data     map[uint32]bool // tables within the code
	clobbers map[uint32]bool // stores over a saved register that no path avoids

	deepestCall   int64 // the greatest depth of RSP at any call, where that is fixed
	assumedMisfit bool  // assumed code joins the rest with another frame
	assumedCases  bool  // a table that is not proven was followed

	// In a run to the exits, what memory held at the start has a symbol for each address.
	loads       []value
	loadSymbols map[value]symbol
	firstStores [registerCount]firstStore
	mayAlias    bool // a register is stored by one base, and comes back by another

	// Scratch space.
	state, after State
	edges        []edge
}

// A block runs from an instruction where paths meet, through any branches, to the next such one.
type block struct {
	State
	first  int32
	queued bool
	// soleCall is the call that all paths here have fallen out of so far, or none.
	soleCall int32
}

// FromEntry follows the code from rva, where r holds and RSP lies depth bytes below the frame address.
func (a *Analysis) FromEntry(p Program, rva uint32, r *rule.Rule, depth int64) error {
	a.program, a.toExit, a.budget = p, false, maxSteps
	err := a.run(rva, func(s *State) { s.assume(r, depth) })
	a.CutShort = a.CutShort || err != nil
	return err
}

func (a *Analysis) run(rva uint32, start func(*State)) error {
	a.Work += int64(a.Steps)
	a.Steps = 0
	a.noReturn, a.data, a.clobbers = emptied(a.noReturn), emptied(a.data), emptied(a.clobbers)
	for {
		a.reset()
		start(&a.state)
		if span := a.enter(a.program.Place(rva)); span != none && a.spans[span].contains(rva) {
			a.merge(a.node(span, rva), &a.state, none)
		}
		a.settle()
		a.assumeCases()
		a.findClobbers()
		if !a.restart {
			return a.err
		}
	}
}

func (a *Analysis) reset() {
	a.clearNodeAt()
	a.spans, a.spanAt = a.spans[:0], emptied(a.spanAt)
	a.nodes, a.nodeAt = a.nodes[:0], a.nodeAt[:0]
	a.blocks, a.queue = a.blocks[:0], a.queue[:0]
	a.tables, a.tablesRead = a.tables[:0], 0
	a.loads, a.loadSymbols = a.loads[:0], emptied(a.loadSymbols)
	a.references, a.bounds = emptied(a.references), emptied(a.bounds)
	a.spared, a.marked = a.spared[:0], false
	a.restart, a.assuming, a.assumedMisfit, a.assumedCases = false, false, false, false
	if a.toExit {
		clear(a.firstStores[:])
	}
	a.mayAlias = false
	a.deepestCall, a.err = 0, nil
}

// clearNodeAt takes the cheaper way. A run to the exits may see a few instructions of a large span.
func (a *Analysis) clearNodeAt() {
	const clearedInTheTimeOfOne = 32
	if len(a.nodeAt) < clearedInTheTimeOfOne*len(a.nodes) {
		clear(a.nodeAt)
		return
	}
	for i := range a.nodes {
		a.nodeAt[a.nodes[i].position] = 0
	}
}

// emptied returns an empty map. Clearing one that has grown large would cost that much every time.
func emptied[K comparable, V any](m map[K]V) map[K]V {
	const large = 64
	if m == nil || len(m) > large {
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
		case !a.mayRead(&a.tables[a.tablesRead]) || !a.extendTable(a.tablesRead):
			a.tablesRead++
		}
	}
}

func (a *Analysis) runBlock(index int32) {
	a.blocks[index].queued = false
	s := &a.state
	s.copyFrom(&a.blocks[index].State)
	guard := newGuard()
	call := int32(none) // the call that only padding has followed
	for n := &a.nodes[a.blocks[index].first]; n != nil; {
		n.runBy, n.sp = index, s.sp()
		a.Steps++
		if a.Steps > a.budget {
			a.err = ErrTooLarge
			return
		}
		n.padsCall = n.Op == x86.Nop && call != none && a.mayPrecedeFunction(n)
		guard.note(a, n)
		s.touched = 0
		a.step(s, n)
		n.touched |= s.touched
		switch {
		case n.IsCall():
			call = n.index
			if depth, fixed := s.Depth(xdata.RSP); fixed {
				a.deepestCall = max(a.deepestCall, depth)
			}
		case n.Op != x86.Nop:
			call = none
		}
		if n.Transfers() {
			i := n.index
			if !a.transfer(i, s, guard.cases) {
				return
			}
			n = &a.nodes[i] // the nodes may have moved
		}
		if s.paddedCalls == mostPaddedCalls {
			return
		}
		n = a.fallThrough(n, s, call)
	}
}

// mayPrecedeFunction reports whether a nop after a call may be the padding before another function. Compilers
// also put one between a call and an epilog, so that the return address lies outside that.
func (a *Analysis) mayPrecedeFunction(nop *Node) bool {
	if !a.toExit || nop.End()%FunctionAlignment != 0 {
		return false
	}
	var next x86.Inst
	next.Decode(a.program.Bytes(nop.End()))
	frees := next.Dst == xdata.RSP && (next.Op == x86.Lea || (next.Op == x86.AddImm && next.Imm > 0))
	restores := next.Op == x86.Move && next.Dst != x86.None && next.Dst.Nonvolatile()
	return !frees && !restores && next.Op != x86.Pop && next.Op != x86.Leave
}

// transfer passes s to where an instruction that Transfers goes, and reports whether control may also go on.
func (a *Analysis) transfer(i int32, s *State, cases int) bool {
	switch a.nodes[i].Op {
	case x86.Return, x86.ReturnFromInterrupt:
		a.nodes[i].Exit = Returns
	case x86.JumpVia:
		a.jumpVia(i, s, cases)
	case x86.Jump:
		a.jump(i, s)
	case x86.Branch:
		a.jump(i, a.whenTaken(s, &a.nodes[i]))
		a.learn(s, &a.nodes[i], false)
		a.nodes[i].touched |= s.touched
		return true
	}
	return false
}

func (a *Analysis) jump(i int32, s *State) {
	if a.nodes[i].target == none && a.nodes[i].Exit == Stays {
		target := a.follow(&a.nodes[i], a.nodes[i].Target(), s)
		a.nodes[i].target = target
	}
	if a.nodes[i].target != none {
		a.merge(a.nodes[i].target, s, none)
	}
}

// follow returns the node that control reaches by going from n to rva, or none if it leaves there.
// It may move a.nodes.
func (a *Analysis) follow(n *Node, rva uint32, s *State) int32 {
	if a.spans[n.span].contains(rva) {
		return a.node(n.span, rva)
	}
	place := a.program.Place(rva)
	callsLeaf := place.Relation == Unlisted && s.Balanced() // a tail call: "add rsp, 0x28; jmp memcpy"
	if place.Relation == Elsewhere || callsLeaf || a.runsOffColdPart(n, s, place) {
		n.Exit, n.sp = Leaves, s.sp() // it may free the frame, and fall into other code
		return none
	}
	span := a.enter(place)
	if span == none {
		return none
	}
	return a.node(span, rva)
}

// runsOffColdPart reports whether n falls into another function's cold part. GCC ends one with nothing at all
// for __builtin_unreachable. That of a function without a frame looks like a function itself.
func (a *Analysis) runsOffColdPart(n *Node, s *State, into Place) bool {
	fallsIn := into.Relation == Detached && into.Begin == n.End() && n.Op != x86.Jump
	return fallsIn && (a.spans[n.span].Relation == Detached || s.Balanced())
}

// fallThrough returns the node after n, or nil if the block ends there.
func (a *Analysis) fallThrough(n *Node, s *State, call int32) *Node {
	i, next := n.index, n.next
	isNew := next == none
	if isNew {
		if call != none && a.cannotReturnTo(n, s, call) {
			a.nodes[call].Exit = NoReturn
			return nil
		}
		next = a.follow(n, n.End(), s)
		a.nodes[i].next = next
	}
	if next == none {
		return nil
	}
	n = &a.nodes[next]
	joinsAnotherPath := isNew && n.runBy != none
	if joinsAnotherPath || n.block != none || n.Assumed != a.assuming {
		a.merge(next, s, call)
		return nil
	}
	return n
}

// cannotReturnTo reports whether what comes after n, which is a call or its padding, is no sequel to that call.
func (a *Analysis) cannotReturnTo(n *Node, s *State, call int32) bool {
	mayEndFunction := a.OtherFunction != nil && !a.toExit && n.End()%FunctionAlignment == 0 && !s.Balanced()
	switch {
	case a.StopAtCalls || a.noReturn[a.nodes[call].RVA]:
		return true
	case a.data[n.End()]: // MSVC puts a function's jump tables after its last instruction
		return true
	case n.Op == x86.Nop && a.Starts[n.End()] && !s.Balanced():
		// Wine has rows of "sub rsp, 0x28; call abort; nop". A symbol right after a call may be only a label.
		return true
	case mayEndFunction && a.OtherFunction(n.End()):
		return true // without entries, nothing else tells "call abort; nop; next_function: push rbp"
	case a.spans[n.span].contains(n.End()):
		return false
	}
	return a.program.Place(n.End()).Relation != Own // "call abort" ends the function
}

func (a *Analysis) startBlock(n *Node, s *State, call int32) {
	if len(a.blocks) == MaxBlocks {
		a.err = ErrTooLarge
		return
	}
	n.block = int32(len(a.blocks))
	a.blocks = slices.Grow(a.blocks, 1)[:n.block+1]
	b := &a.blocks[n.block]
	b.copyFrom(s)
	b.first, b.queued, b.soleCall = n.index, false, call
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
