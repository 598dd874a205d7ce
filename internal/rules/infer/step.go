package infer

// A Frame is the registers from which a caller is looked for.
type Frame struct {
	RSP      uint64
	RBP      uint64 // 0 if it is not known
	IsReturn bool   // the function is making a call, so its frame is whole
	Proposed uint64 // the slot that a rule which is a guess leads to, or 0
}

// A Way is how a caller was found.
type Way uint8

// The ways.
const (
	NoCaller Way = iota
	AtRoot       // the frame is the thread's first
	BySize       // an exact step
	ByFrameLink
	ByContext // Slot is the address of an exception's CONTEXT record
	ByScan
)

// A Step is the first of the best chain of callers.
type Step struct {
	Way  Way
	Slot uint64 // of the return address
	// BorneOut means that more speaks for the caller than that it lies in a module.
	BorneOut bool

	weight weight // of the whole chain
	proof  Proof
}

// FindsCaller reports whether the step leads to another frame.
func (s Step) FindsCaller() bool { return s.Way != NoCaller && s.Way != AtRoot }

var stale = Step{weight: impossible}

// Next returns the best step from a frame that is at an address.
func (s *Stack) Next(callee *Word, f Frame) Step {
	if f.IsReturn && f.RSP-wordSize == s.root.Slot {
		return s.atRoot()
	}
	if step, ok := s.byContext(f); ok {
		return step
	}
	best := stale
	if callee.Frame != 0 {
		best = s.bySize(callee, f)
		if !callee.MayGrow {
			return best
		}
	}
	lowest := f.RSP
	if f.IsReturn {
		lowest += uint64(max(callee.Frame, leastFrame)) - wordSize
	}
	if lowest < f.RSP {
		return best // the frame would run past the end of memory
	}
	for _, step := range [...]Step{s.byProposal(callee, f), s.byFrameLink(callee, f), s.acrossGap(callee, lowest)} {
		if step.weight > best.weight {
			best = step
		}
	}
	return best
}

func (s *Stack) atRoot() Step {
	if !s.root.IsSure {
		return Step{weight: forRoot}
	}
	return Step{Way: AtRoot, weight: forRoot, proof: Confirmed}
}

// bySize takes the exact step from a frame.
func (s *Stack) bySize(callee *Word, f Frame) Step {
	slot := f.RSP + uint64(callee.Frame) - wordSize
	address, readable := s.word(slot)
	switch c := s.at(slot); {
	case c != nil:
		return s.exactStep(callee, c)
	case s.root.Slot != 0 && slot > s.root.Slot:
		return stale
	case address == 0 && readable && s.process.StartsThreads(callee.Address):
		return s.atNamedRoot(slot)
	case !readable || address == 0:
		// The stack was cut here, or has a root that we do not know. Either way, nothing may lie beyond.
		if s.countFrom(slot) == 0 {
			return Step{}
		}
	case s.mayBeCode(address) && s.sight(address).Kind == Generated:
		// Code that a JIT has called.
		beyond := s.acrossGap(&Word{Kind: Generated}, slot+wordSize)
		return Step{Way: BySize, Slot: slot, weight: beyond.weight + forExactOutside}
	}
	return stale
}

// atNamedRoot ends a chain in a function that starts threads. The loader runs on a thread's stack
// before the thread does, under a root of its own, which may be left far from the base.
func (s *Stack) atNamedRoot(slot uint64) Step {
	const rootFrame = 0x400
	if n := s.countFrom(slot + rootFrame); n > 0 && s.candidates[s.candidates[n-1].bestOr(n-1)].weight >= forRoot {
		return stale
	}
	return Step{Way: AtRoot, weight: forRoot, proof: Confirmed}
}

func (c *candidate) bestOr(own int) int {
	if c.bestOpen < 0 {
		return own
	}
	return int(c.bestOpen)
}

func (s *Stack) exactStep(callee *Word, c *candidate) Step {
	link := s.link(callee, c)
	if link == forMismatch {
		return stale
	}
	step := Step{Way: BySize, Slot: c.slot, BorneOut: true, proof: max(c.proof, Continues)}
	step.weight = c.weight + max(link, 0)
	switch c.Kind {
	case AfterCall:
		step.weight, step.proof = step.weight+forExact, Confirmed
	case InCode:
		step.weight += forExact
	default:
		step.weight += forExactUnseen
	}
	return step
}

func (s *Stack) byProposal(callee *Word, f Frame) Step {
	c := s.at(f.Proposed)
	if c == nil || c.Kind == Generated {
		return stale
	}
	step := s.exactStep(callee, c)
	step.BorneOut = c.Kind == AfterCall || c.proof != NoProof
	return step
}

// byFrameLink takes the step from a function that begins as JITs, interpreters and Go begin theirs:
//
//	push rbp
//	mov  rbp, rsp    ; [rbp] is the caller's RBP, and [rbp+8] the return address
func (s *Stack) byFrameLink(callee *Word, f Frame) Step {
	c := s.at(f.RBP + wordSize)
	if f.RBP < f.RSP || c == nil {
		return stale
	}
	link := s.link(callee, c)
	if link == forMismatch {
		return stale
	}
	// Other code keeps any address in RBP, and then only the next link speaks for this one.
	callersRBP, _ := s.word(f.RBP)
	chained := callersRBP > f.RBP && s.at(callersRBP+wordSize) != nil
	if !chained && c.Kind != AfterCall {
		return stale
	}
	return Step{Way: ByFrameLink, Slot: c.slot, BorneOut: true, weight: c.weight + forFrameLink + link}
}

// acrossGap takes the best step from a frame of unknown size to a slot from lowest on.
func (s *Stack) acrossGap(callee *Word, lowest uint64) Step {
	best := Step{weight: forOpenEnd}
	try := func(c *candidate) {
		// Comparing a call with the callee is the dearest part, and the best that it can add is known.
		if c.alone == impossible || c.weight+c.alone+forMatch < best.weight {
			return
		}
		link := s.link(callee, c)
		if w := c.weight + c.alone + link; w > best.weight || (best.Way == NoCaller && w == best.weight) {
			borneOut := c.proof == Confirmed || (c.Kind == AfterCall && c.proof != NoProof) || link > 0
			best = Step{Way: ByScan, Slot: c.slot, BorneOut: borneOut || c.slot == s.root.Slot, weight: w}
		}
	}
	n := s.countFrom(lowest)
	far := max(n-maxCompared, 0)
	for i := n - 1; i >= far; i-- {
		try(&s.candidates[i])
	}
	if far > 0 && s.candidates[far-1].bestOpen >= 0 {
		try(&s.candidates[s.candidates[far-1].bestOpen])
	}
	return best
}
