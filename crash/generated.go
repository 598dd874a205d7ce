package crash

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file finds code in the memory that belongs to no module and no dynamic table.

// windowStep is the distance between the windows through which that memory is seen, each as one image.
// An address is looked up in the window that has at least this much on both sides of it.
const windowStep = 1 << 30

// looseMemory is the part of a dump's memory that has no table. It is safe for concurrent use.
type looseMemory struct {
	job     *job
	stacks  []addressRange // in order, and apart
	stopped map[uint64]bool
	data    *unwind.Module // in which nothing is code

	windows sync.Map // from a base to its *unwind.Module
	returns sync.Map // from an address to whether the code there is sure to return
}

type addressRange struct{ begin, end uint64 }

func newLooseMemory(j *job, tops []top) *looseMemory {
	m := &looseMemory{job: j, stopped: make(map[uint64]bool, len(tops)), data: unwind.NewModule(noCode{})}
	for _, top := range tops {
		if top.context != nil && !top.fetchFault {
			m.stopped[top.rip] = true
		}
	}
	stacks := make([]addressRange, 0, len(j.dump.Threads))
	for _, t := range j.dump.Threads {
		stacks = append(stacks, addressRange{t.StackAddress, t.StackAddress + uint64(len(t.Stack))})
	}
	slices.SortFunc(stacks, func(a, b addressRange) int { return cmp.Compare(a.begin, b.begin) })
	for _, stack := range stacks {
		last := len(m.stacks) - 1
		if last >= 0 && stack.begin <= m.stacks[last].end {
			m.stacks[last].end = max(m.stacks[last].end, stack.end)
		} else if stack.begin < stack.end {
			m.stacks = append(m.stacks, stack)
		}
	}
	return m
}

// find returns a mapping for an address that is shown to be code, or shown to be none.
func (m *looseMemory) find(address uint64) (unwind.Mapping, bool) {
	if m.job.options.Strict || m.job.dump.Bytes(address) == nil { // Windows looks at no code that has no table
		return unwind.Mapping{}, false
	}
	if m.isData(address) {
		// Otherwise a pointer passes for a return address whenever the bytes before its target look like a call.
		return unwind.Mapping{Base: address, Size: 1, Module: m.data}, true
	}
	if !m.mayBeCode(address) {
		return unwind.Mapping{}, false
	}
	base := max(address&^(windowStep-1), windowStep) - windowStep
	module := m.window(base)
	// Where the code gives no sure rule, as when the dump holds only a piece of it, RBP is the better guess.
	returns, asked := m.returns.Load(address)
	if !asked {
		description, err := module.Describe(uint32(address-base), unwind.Options{})
		returns = err == nil && !description.Guess
		m.returns.Store(address, returns)
	}
	return unwind.Mapping{Base: base, Size: math.MaxUint32, Module: module}, returns == true
}

func (m *looseMemory) isData(address uint64) bool {
	executable, known := m.job.dump.Executable(address)
	if known && !executable {
		return true
	}
	i := sort.Search(len(m.stacks), func(i int) bool { return m.stacks[i].end > address })
	return i < len(m.stacks) && m.stacks[i].begin <= address
}

// mayBeCode reports whether anything speaks for an address. Wine's dumps, for one, do not say what is executable.
func (m *looseMemory) mayBeCode(address uint64) bool {
	executable, _ := m.job.dump.Executable(address)
	if executable || m.stopped[address] {
		return true
	}
	followsCall, _ := x86.FollowsCall(m.job.dump.Bytes, address, 1)
	return followsCall
}

func (m *looseMemory) window(base uint64) *unwind.Module {
	module, made := m.windows.Load(base)
	if !made {
		module, _ = m.windows.LoadOrStore(base, unwind.NewModule(window{m, base}))
	}
	return module.(*unwind.Module)
}

// A window is an image with an empty table.
type window struct {
	memory *looseMemory
	base   uint64
}

func (window) Functions() []xdata.Function { return nil }
func (window) IsARM64(uint32) bool         { return false }
func (w window) ImageBase() uint64         { return w.base }

// Executable is false only in a module, so that a jump there is a tail call, and one to missing bytes proves nothing.
func (w window) Executable(rva uint32) bool { return w.memory.job.moduleAt(w.base+uint64(rva)) == nil }

func (w window) Bytes(rva uint32) []byte {
	address := w.base + uint64(rva)
	if w.memory.isData(address) {
		return nil
	}
	return w.memory.job.dump.Bytes(address)
}

// noCode is an image without bytes.
type noCode struct{}

func (noCode) Functions() []xdata.Function { return nil }
func (noCode) Bytes(uint32) []byte         { return nil }
