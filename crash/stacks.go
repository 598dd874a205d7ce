package crash

import (
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file walks the threads of a dump, and judges where each walk ends.

// A threadWalk is one thread while the stacks are walked.
type threadWalk struct {
	*Thread
	top      top
	stack    addressRange // empty if unknown
	crashed  bool
	cut      bool   // it has more frames than its share, or more stack to guess through
	ownBytes uint64 // the size of its stack, if the file is large enough for every thread to have its own
	memory   threadMemory
}

// A threadMemory is the dump as one walk sees it. It implements infer.Budget.
type threadMemory struct {
	*minidump.Dump
	job  *job
	left uint64 // the bytes that guessing may still read
}

// Left implements infer.Budget.
func (m *threadMemory) Left() uint64 { return m.left }

// Spend implements infer.Budget.
func (m *threadMemory) Spend(bytes uint64) { m.left -= bytes }

// Executable implements unwind.Layout. That an unloaded module's pages are free now says nothing of its frames.
func (m *threadMemory) Executable(address uint64) (executable, known bool) {
	executable, known = m.Dump.Executable(address)
	return executable, known && m.job.unloadedCodeAt(address) == nil
}

// walkThreads shares out the frames that the file's size allows. The crashed thread has that many to itself. The
// others get equal shares, and in each further round those that were cut share what the rest have left over.
// So a thread's frames do not depend on the order of the walks.
func (j *job) walkThreads(tops []top) error {
	const maxRounds = 4
	var crashed, waiting []*threadWalk
	stacksFit := j.stacksFit()
	for i, top := range tops {
		w := &threadWalk{Thread: &j.report.Threads[i], top: top}
		w.crashed = j.report.Crash != nil && i == j.report.Crash.Thread
		if i < len(j.dump.Threads) {
			w.stack = j.systemStack(&j.dump.Threads[i])
			if stacksFit {
				w.ownBytes = uint64(len(j.dump.Threads[i].Stack))
			}
		}
		if top.fetchFault && j.unloadedCodeAt(top.rip) != nil {
			w.top.fetchFault = false // the thread may have returned there, and the module's table tells
		}
		switch {
		case top.context == nil:
		case w.crashed:
			crashed = append(crashed, w)
		default:
			waiting = append(waiting, w)
		}
	}
	left, share := j.frameBudget, 0
	for range maxRounds {
		larger := max(left/max(len(waiting), 1), 1)
		if larger <= share {
			break
		}
		share = larger
		if err := j.walkEach(append(crashed, waiting...), share); err != nil {
			return err
		}
		for _, w := range waiting {
			if !w.cut {
				left -= len(w.Frames)
			}
		}
		crashed, waiting = nil, slices.DeleteFunc(waiting, func(w *threadWalk) bool { return !w.cut })
	}
	return nil
}

// NoteCutShort implements resolve.LimitWatcher. It keeps one address, whatever the order of the walks.
func (j *job) NoteCutShort(address uint64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.lowestCutShort == 0 || address < j.lowestCutShort {
		j.lowestCutShort = address
	}
}

func (j *job) warnOfCutShort() {
	if j.lowestCutShort != 0 {
		j.warnf("following the code met its limit, first at %#x; frames there are by the table alone, or are guesses",
			j.lowestCutShort)
	}
}

// stacksFit reports whether the stacks together are no larger than the file, as they are unless threads share bytes.
func (j *job) stacksFit() bool {
	left := j.fileSize
	for i := 0; i < len(j.dump.Threads) && left >= 0; i++ {
		left -= len(j.dump.Threads[i].Stack)
	}
	return left >= 0
}

// guessingShare returns how many bytes, beyond its own stack, each of some walks may read in order to guess.
func (j *job) guessingShare(walks int) uint64 {
	const timesTheFile, least = 4, 256
	return least + timesTheFile*uint64(j.fileSize)/uint64(walks)
}

func (j *job) walkEach(walks []*threadWalk, share int) error {
	if len(walks) == 0 {
		return nil
	}
	return j.share(len(walks), j.parallelism(), func(next func() (int, bool)) {
		walker := unwind.NewWalker(j, unwind.Options{Strict: j.options.Strict})
		var scratch []Frame
		for i, ok := next(); ok; i, ok = next() {
			limit, bytes := share, j.guessingShare(len(walks))
			if walks[i].crashed {
				limit, bytes = j.frameBudget, j.guessingShare(1)
			}
			walks[i].memory = threadMemory{j.dump, j, walks[i].ownBytes + bytes}
			scratch = j.walk(walker, walks[i], scratch[:0], limit)
			walks[i].Frames = slices.Clone(scratch)
		}
	})
}

// walk appends at most limit frames of a thread, and notes why they end.
func (j *job) walk(walker *unwind.Walker, w *threadWalk, frames []Frame, limit int) []Frame {
	const framesBetweenChecks = 64
	var lastRSP uint64
	var in32Bit bool
	registers := w.top.registers()
	w.Stop = walker.Walk(&registers, &w.memory, func(f *unwind.Frame) bool {
		if len(frames) == limit {
			return false
		}
		frame := Frame{Address: unwind.Address{RIP: f.RIP, Origin: f.Origin}}
		if j.options.Registers || (w.crashed && len(frames) == 0) {
			frame.Registers = new(f.Context)
		}
		in32Bit = j.is32Bit(f.RIP)
		if j.options.Locals && !in32Bit && len(frames) <= maxFramesWithLocals {
			frame.Locals = &Locals{context: new(f.Context)}
		}
		frames, lastRSP = append(frames, frame), f.GPR[xdata.RSP]
		if in32Bit {
			return false
		}
		return len(frames)%framesBetweenChecks != 0 || j.ctx.Err() == nil
	})
	if in32Bit {
		w.Stop = unwind.StopNoCaller
	}
	w.cut = w.Stop == unwind.StopRequested || w.memory.left == 0
	switch {
	case w.cut:
		w.Stop = unwind.StopFrameLimit
	case w.Stop == unwind.StopEnd:
		w.Stop = j.judgeEnd(w, &frames[len(frames)-1], lastRSP)
	}
	if w.crashed && len(frames) > 0 && j.dump.Exception.Context != nil {
		frames[0].Registers.RIP = j.dump.Exception.Context.RIP // even if it is past a breakpoint
	}
	return frames
}

// judgeEnd says what it means that a frame returns to zero, and nothing lies beyond it. Windows starts
// every thread and every fiber in a function of its own, so a stack that ends elsewhere has been wiped.
func (j *job) judgeEnd(w *threadWalk, last *Frame, sp uint64) unwind.Stop {
	m := j.moduleAt(last.Instruction())
	switch {
	case !j.listsNtdll, m != nil && startsThreads(m.Name):
		return unwind.StopEnd
	case m != nil && m.isGo():
		// Go's scheduler makes stacks of its own.
		return unwind.StopEnd
	case last.Method != unwind.ByContext && !last.IsReturn && !last.Guess, w.isOffStack(sp):
		// So do coroutine libraries. Most give the first function a return address that no call left.
		return unwind.StopEnd
	case last.Guess, m != nil && m.image == nil:
		// The frame may be false. And a symbol file may be inexact, or be that of a Go program.
		return unwind.StopNoCaller
	}
	return unwind.StopCorrupt
}

// isOffStack reports whether an address is known to lie outside the stack that the system gave the thread.
func (w *threadWalk) isOffStack(sp uint64) bool {
	return w.stack.begin < w.stack.end && (sp < w.stack.begin || sp >= w.stack.end)
}

// systemStack returns the bounds of a thread's stack as its TEB has them, or else what the dump holds of it.
func (j *job) systemStack(t *minidump.Thread) addressRange {
	const baseField, fieldsSize = 8, 16
	if c := cursor.New(j.dump.Bytes(t.TEB + baseField)); t.TEB != 0 && c.Len() >= fieldsSize {
		if base, limit := c.U64(), c.U64(); limit < base {
			return addressRange{limit, base}
		}
	}
	return addressRange{t.StackAddress, t.StackAddress + uint64(len(t.Stack))}
}

// startsThreads reports whether a module is one of those in which some Windows, or Wine, starts threads or fibers.
func startsThreads(module string) bool {
	return slices.Contains([]string{"ntdll.dll", "kernel32.dll", "kernelbase.dll"}, strings.ToLower(module))
}

func isNtdll(m Module) bool { return strings.EqualFold(m.Name, "ntdll.dll") }

// isGo reports whether a module that a walk has reached is a Go program. Only its image tells.
func (m *loadedModule) isGo() bool { return m.image != nil && m.image.BuiltByGo() }
