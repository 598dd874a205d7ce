package unwind

// A verdict says what to make of the return address that a plan leads to.
type verdict uint8

const (
	sound    verdict = iota // the caller is as certain as the plan
	doubtful                // the caller is shown, as a guess
	refuted                 // the plan is wrong here, so another way must be tried
)

// trust is how far one use of a plan can be relied on, before its result is seen.
type trust struct {
	guess   bool // the plan is a guess, or counts from a register that is unknown
	checked bool // the result counts only if it looks like a return address
}

func (w *Walker) trustIn(p *plan, f *Frame) trust {
	guess := p.guess || !f.Known(p.Frame.Base)
	return trust{guess: guess, checked: p.checked || (guess && !w.options.Strict)}
}

// zeroEndsStack reports whether a return address of zero is the one that lies below a thread's first function.
func (t trust) zeroEndsStack(f *Frame) bool {
	switch {
	case !t.checked:
		// The table is believed, as Windows believes it.
		return true
	case t.guess:
		// Stacks are full of zeros, so a guess that meets one shows nothing.
		return false
	}
	// A thread's first function has called another, so it is not the one that was stopped.
	return f.IsReturn
}

// judge gives the verdict on the caller that a plan has found.
func (w *Walker) judge(p *plan, t trust, caller *site) verdict {
	// An exception dispatcher may store the address of a faulting instruction as its return
	// address. That is believed only of a certain rule for a real frame, which has no rival.
	resumes := caller.kind == otherCode && !t.guess && p.method != ByLeaf && p.fallback == nil
	switch {
	case caller.kind == afterCall:
		// The code shows the call.
		return sound
	case caller.kind == unseenCode:
		// The caller's code is not at hand, so nothing speaks against it.
		return sound
	case caller.kind == unmapped && !t.guess && !w.memory.pointsIntoStack(caller.address):
		// A certain rule leads out of every module, and not into the stack: a JIT's code called.
		return sound
	case resumes && p.withoutCall:
		// No call made this frame, so none is expected before its return address.
		return sound
	case resumes:
		// It may be a dispatcher's frame, or a function pointer may have overwritten the return address.
		return doubtful
	case t.checked:
		// The plan had to lead to a return address, and did not.
		return refuted
	}
	// The table is believed, so this is what the function would return to: the stack may be smashed.
	return doubtful
}
