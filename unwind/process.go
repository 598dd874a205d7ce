package unwind

import (
	"cmp"
	"iter"
	"reflect"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/infer"
	"github.com/unwind64/unwind64/xdata"
)

// A Layout is what a [Memory] may know of its process beyond the bytes, as a *minidump.Dump does.
// Where files are missing, a walk through such a memory guesses better.
type Layout interface {
	// ModuleName returns the file name of the module that holds an address, or "".
	ModuleName(address uint64) string
	// Executable reports whether the page of an address could be executed, and whether that is known.
	Executable(address uint64) (executable, known bool)
	// Stacks yields the address and the bytes of each thread's stack, up to its base.
	// A walker asks once for as long as it is given the same memory.
	Stacks() iter.Seq2[uint64, []byte]
}

// A process shows a walker's modules and memory to package infer.
type process struct{ *Walker }

// Word implements infer.Process.
func (p process) Word(address uint64, isReturn bool) infer.Word {
	s := p.siteOfWord(address, isReturn)
	word := p.describe(&s, isReturn)
	mapping, _ := p.modules.Find(address)
	word.IsLasting = mapping.Module != nil && mapping.Module.image != nil && !s.kind.dependsOnMemory()
	return word
}

func (p process) siteOfWord(address uint64, isReturn bool) site {
	if known := p.returns.find(address); isReturn && known != nil {
		return *known
	}
	// Most words are data, so they are kept out of the cache of sites.
	s := p.classified(address)
	if !isReturn || s.kind == afterCall || s.kind.isUnseen() {
		s = p.site(address, isReturn)
	}
	return s
}

// KnowsNothingOf implements infer.Process.
func (p process) KnowsNothingOf(address uint64) bool {
	_, inModule := p.modules.Find(address)
	return !inModule && len(p.memory.source.Bytes(address-1)) == 0
}

// StartsThreads implements infer.Process.
func (p process) StartsThreads(address uint64) bool {
	module, rva, _ := p.classify(address)
	return module.startsThreads(rva - 1)
}

// ModuleName implements infer.Process.
func (p process) ModuleName(address uint64) string {
	if p.memory.layout == nil {
		return ""
	}
	return p.memory.layout.ModuleName(address)
}

// describe returns what package infer needs to know of a site.
func (w *Walker) describe(s *site, isReturn bool) infer.Word {
	word := infer.Word{Address: s.address}
	switch kind := w.kindByMemory(s); {
	case kind == notCode, kind == otherCode && isReturn:
		return word
	case kind == unmapped:
		word.Kind = infer.Generated
	case kind == afterCall, kind == otherCode:
		word.Kind = infer.AfterCall
	case kind == inFunction:
		word.Kind = infer.InCode
	default:
		word.Kind = infer.Unseen
	}
	if s.kind != unmapped {
		mapping, _ := w.modules.Find(s.address)
		word.Base = mapping.Base
		if module := w.fixed(mapping.Module); module != nil {
			word.Calls = module.calls
		}
	}
	switch p := s.plan; {
	case p == nil || p.guess || p.isContested() || p.Machine || p.withoutCall || p.Popped:
	case p.Frame.Base == xdata.RSP && !p.Frame.Indirect:
		word.Frame = p.Frame.Offset
	default:
		word.Frame, word.MayGrow = p.depth, true
	}
	return word
}

// An inference is the chains of callers on the stack that is being walked, and what other stacks have shown.
type inference struct {
	infer.Stack
	joined []byte // a stack that the memory gives in pieces

	weighed, largest uint64 // the bytes that this walk has read: in all, and at once
	isCut            bool   // a limit, and not the stack's base, ended what was read last

	layout Layout      // that the rest was learned from
	stacks []stackPart // in order
	root   uint64      // the return address that most threads end in, or 0
}

// forget drops what is known of the last walk's stack.
func (in *inference) forget() {
	in.Forget()
	in.weighed, in.largest, in.isCut = 0, 0, false
}

// isSpent reports whether a walk may weigh no more. Each switch of stacks, and each RSP
// that is out of line with the last, starts afresh, and the cost must stay linear.
func (in *inference) isSpent() bool {
	const maxPasses, allowance = 4, 4 << 20
	return in.weighed > maxPasses*in.largest+allowance
}

// inferred returns the chains of callers from a stack pointer on. They are weighed once in a walk.
func (w *Walker) inferred(sp uint64) *infer.Stack {
	in := &w.inference
	if in.Holds(sp) {
		return &in.Stack
	}
	if in.isSpent() {
		in.isCut = true
		in.Read(process{w}, sp, nil, 0)
		return &in.Stack
	}
	if !isSame(in.layout, w.memory.layout) {
		w.learnThreads()
	}
	// The last two frames show where the root is, so those that have been left count too.
	const twoFrames = 0x38
	start := sp - min(twoFrames, sp&^(wordSize-1))
	for start != sp && uint64(len(w.memory.source.Bytes(start))) <= sp-start {
		start += wordSize
	}
	size := min(w.trail.ceiling(sp)-start, infer.MaxStack)
	if i := sort.Search(len(in.stacks), func(i int) bool { return in.stacks[i].high > sp }); i < len(in.stacks) {
		if in.stacks[i].low <= sp {
			size = min(size, in.stacks[i].high-start)
		}
	}
	budget, isLimited := w.memory.source.(infer.Budget)
	if isLimited {
		size = min(size, budget.Left())
	}
	stack := in.gather(w.memory.source, start, size)
	in.isCut = len(stack) == infer.MaxStack
	if isLimited {
		in.isCut = in.isCut || uint64(len(stack)) == budget.Left()
		budget.Spend(uint64(len(stack)))
	}
	in.weighed, in.largest = in.weighed+uint64(len(stack)), max(in.largest, uint64(len(stack)))
	in.Read(process{w}, start, stack, in.root)
	return &in.Stack
}

// isSame reports whether two layouts are known to be one. The == operator panics on some types.
func isSame(a, b Layout) bool {
	if a == nil || b == nil {
		return a == b
	}
	value := reflect.ValueOf(a)
	return (value.Kind() == reflect.Pointer || value.Comparable()) && a == b
}

// gather returns up to size bytes from an address on, and copies them only if they come in pieces.
func (in *inference) gather(memory Memory, address, size uint64) []byte {
	data := memory.Bytes(address)
	for pieces := 1; len(data) > 0 && uint64(len(data)) < size; pieces++ {
		piece := memory.Bytes(address + uint64(len(data)))
		if len(piece) == 0 {
			break
		}
		if pieces == 1 {
			data = append(in.joined[:0], data...)
		}
		data = append(data, piece[:min(uint64(len(piece)), size-uint64(len(data)))]...)
		in.joined = data
	}
	return data[:min(uint64(len(data)), size)]
}

// learnThreads notes where each stack ends, and finds the root that the threads have in common.
func (w *Walker) learnThreads() {
	const maxVoters = 32
	in := &w.inference
	in.layout, in.stacks, in.root = w.memory.layout, in.stacks[:0], 0
	if in.layout == nil {
		return
	}
	votes := map[uint64]int{}
	for address, stack := range w.memory.layout.Stacks() {
		in.stacks = append(in.stacks, stackPart{address, address + uint64(len(stack))})
		if len(in.stacks) > maxVoters {
			continue
		}
		if root := infer.FindRoot(process{w}, address, stack, 0); root.Slot != 0 {
			votes[root.Address]++
			if votes[root.Address] > max(votes[in.root], 1) {
				in.root = root.Address
			}
		}
	}
	slices.SortFunc(in.stacks, func(a, b stackPart) int { return cmp.Compare(a.high, b.high) })
}
