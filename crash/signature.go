package crash

import (
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
)

const (
	signatureParts = 4
	guessMark      = " (guess)"

	statusStackOverflow = 0xc00000fd
)

// Signature returns a text that is the same for crashes with one cause: the reason, and the
// program's top functions on [Report.SignedThread]. An uncaught exception is signed by its type and throw
// site, and a stack overflow by the functions that recur. It does not depend on load addresses, nor on
// offsets in the DLLs of Windows. A guessed frame is marked. Later releases may refine it.
func (r *Report) Signature() string {
	var frames []Frame
	thread := r.SignedThread()
	if thread != nil {
		frames = thread.Frames
	}
	c := r.Crash
	if r.ExceptionLost {
		return joinSignature("damaged dump", topParts(frames, interrupted))
	}
	if c == nil {
		return joinSignature("no exception", topParts(frames, interrupted))
	}
	if thread != &r.Threads[c.Thread] {
		return joinSignature(c.Reason, topParts(frames, interrupted))
	}
	if c.Code == statusStackOverflow {
		if parts := recursionParts(frames); parts != nil {
			return joinSignature(c.Reason, parts)
		}
	}
	site, thrown := c.throwSite(frames)
	switch {
	case thrown:
		// One reason, whether the dump was written at the throw or after terminate.
		reason, _ := show.ExceptionName(show.MicrosoftThrow, 0, nil)
		return joinSignature(strings.TrimSpace(reason+" "+c.ThrownType), topParts(frames[site:], raised))
	case c.wasRaised():
		return joinSignature(c.Reason, topParts(frames, raised))
	}
	return joinSignature(c.Reason, topParts(frames, faulted))
}

func joinSignature(reason string, parts []string) string {
	return strings.Join(slices.Insert(parts, 0, reason), " | ")
}

// SignedThread returns the thread that the signature is made from: the one that crashed or, for a hang,
// the main one. It is nil if the dump has no exception and no stack.
func (r *Report) SignedThread() *Thread {
	if r.Crash == nil {
		// A thread that asks for a dump of a hang is a watchdog. With an assertion or a lost exception, it has failed.
		failed := slices.IndexFunc(r.Threads, func(t Thread) bool { return t.Requested })
		if failed >= 0 && (r.ExceptionLost || r.Assertion != "") {
			return &r.Threads[failed]
		}
		return r.mainThread()
	}
	crashed := &r.Threads[r.Crash.Thread]
	// A debugger breaks into a hung process on a new thread, which runs nothing but Windows.
	brokeIn := r.Crash.Code == statusBreakpoint && crashed.Stop == unwind.StopEnd &&
		!slices.ContainsFunc(crashed.Frames, func(f Frame) bool { return !f.inSystem() })
	if brokeIn && len(crashed.Frames) > 0 {
		return r.mainThread()
	}
	return crashed
}

// mainThread returns the thread that runs the program's entry point. Where no name shows that,
// it takes the first with a stack, since Windows lists threads from the oldest.
func (r *Report) mainThread() *Thread {
	var first *Thread
	for i := range r.Threads {
		t := &r.Threads[i]
		for k := range t.Frames {
			f := &t.Frames[k]
			if !f.Guess && f.isOneOf(entryPoints) && strings.HasSuffix(f.homeName(), ".exe") {
				return t
			}
		}
		if first == nil && len(t.Frames) > 0 {
			first = t
		}
	}
	return first
}

// wasRaised reports whether code asked for the exception. The processor's own have names that start with EXCEPTION_.
func (c *Crash) wasRaised() bool {
	return !strings.HasPrefix(c.Reason, "EXCEPTION_") || c.Code == show.FastFail
}

// throwSite reports whether an uncaught C++ exception ended the process, and returns the index
// of the first frame below its dispatch. Above lie filters and terminate handlers, which all throws share.
func (c *Crash) throwSite(frames []Frame) (int, bool) {
	const deepestDispatch = 64
	if c.Code == show.MicrosoftThrow || c.Code == show.GCCThrow {
		return 0, true
	}
	typed := c.ThrownType != ""
	terminated, inOwnCode := false, false
	for i := range frames[:min(len(frames), deepestDispatch)] {
		f := &frames[i]
		// A guessed throw may be left over from an exception that was caught long ago.
		if f.Guess && !typed {
			break
		}
		// KiUserExceptionDispatcher or RtlRaiseException, under RaiseException.
		callsRaise := i >= 2 && frames[i-2].homeName() == "ntdll.dll" && frames[i-1].homeName() == "kernelbase.dll"
		if f.isOneOf(throwers) || (callsRaise && (typed || f.inCxxRuntime())) {
			// A destructor or handler that fails by itself during the dispatch is a bug of its own.
			if typed || terminated || (c.wasRaised() && !inOwnCode) {
				return i, true
			}
			break
		}
		terminated = terminated || f.isOneOf(terminators)
		inOwnCode = inOwnCode || (f.Symbol != nil && f.inProgram() && len(f.names()) > 0)
	}
	return 0, typed
}

// A halt is the way in which a thread came to stop.
type halt int

const (
	faulted     halt = iota // the top instruction failed
	raised                  // the top frames only report a failure
	interrupted             // the top instruction is wherever the thread happened to be
)

// topParts names the top frames of a stack, each function once, so that the depth of a recursion does not matter.
func topParts(frames []Frame, how halt) []string {
	var parts partList
	var last *Frame // the last frame of the program that has a part
	top := systemTop(frames)
	if how == faulted && top > 0 {
		// The DLL that the program called. What that calls in turn differs between versions of Windows.
		parts.add(frames[top-1].homeName(), false)
	}
	for i := top; i < len(frames) && len(parts) < signatureParts; i++ {
		f := &frames[i]
		if last != nil && losesTrack(last, f) {
			break
		}
		switch {
		case f.Unsupported, f.inSystem():
		case f.home() == nil:
			// Generated code and wild addresses lie elsewhere in each run.
			parts.add("<no module>", f.Guess)
		case how == interrupted && i == 0:
			parts.add(f.functionName(false), f.Guess)
			last = f
		default:
			for _, name := range f.names() {
				parts.add(name, f.Guess)
				last = f
			}
		}
		if last == f && f.isOneOf(mainFunctions) {
			break // the startup code below tells no bugs apart, and its offsets change with each build
		}
	}
	if last == nil && !slices.ContainsFunc(frames, func(f Frame) bool { return f.home() == nil && !f.Guess }) {
		return lastResortParts(frames)
	}
	return parts
}

// systemTop counts the certain frames of the system at the top of a stack.
func systemTop(frames []Frame) int {
	n := 0
	for n < len(frames) && !frames[n].Guess && frames[n].inSystem() {
		n++
	}
	return n
}

// losesTrack reports whether a frame is less sure than the last one that signs.
// Stale words on the stack differ from dump to dump, so a search serves only for want of anything else.
func losesTrack(last, f *Frame) bool {
	searched := f.Method == unwind.ByScan || f.Method == unwind.ByFramePointer
	return f.Damaged || (f.Guess && (!last.Guess || searched))
}

// lastResortParts signs a stack that shows nothing of the program. Only the system's names can tell such bugs apart.
func lastResortParts(frames []Frame) []string {
	var parts partList
	for i := 0; i < len(frames) && !frames[i].Guess && len(parts) < signatureParts; i++ {
		for _, name := range frames[i].names() {
			parts.add(name, false)
		}
	}
	if len(parts) == 0 && len(frames) > 0 {
		parts.add(frames[0].functionName(true), frames[0].Guess)
	}
	return parts
}

// A partList is the parts of a signature after its reason.
type partList []string

func (p *partList) add(name string, guess bool) {
	if len(*p) == signatureParts || slices.Contains(*p, name) || slices.Contains(*p, name+guessMark) {
		return
	}
	if guess {
		name += guessMark
	}
	*p = append(*p, name)
}

// names returns the parts for a frame and the calls inlined in it, innermost first, less those of plumbing.
func (f *Frame) names() []string {
	if f.Symbol == nil {
		return []string{f.functionName(true)}
	}
	var names []string
	if !f.Symbol.Folded { // else they may be another function's
		for _, inlined := range f.Symbol.Inlines {
			if !plumbing().MatchString(inlined.Function) {
				names = append(names, f.homeName()+"!"+inlined.Function)
			}
		}
	}
	if !plumbing().MatchString(f.Symbol.Function) {
		names = append(names, f.functionName(true))
	}
	return names
}

// functionName returns the part for a frame's own function. An offset may stand in for its name.
func (f *Frame) functionName(withOffset bool) string {
	name := f.homeName()
	switch {
	case f.home() == nil:
		return "<no module>"
	case f.Symbol != nil && f.Symbol.Folded:
		// Which of the names comes first may change with each link.
		name += "!" + slices.Min(append(slices.Clip(f.Symbol.FoldedWith), f.Symbol.Function)) + " (folded)"
	case f.Symbol != nil:
		name += "!" + f.Symbol.Function
	case withOffset && !f.inSystem():
		name += fmt.Sprintf("+%#x", f.Instruction()-f.home().Base)
	}
	if f.Unloaded != nil {
		name += " (unloaded)"
	}
	return name
}
