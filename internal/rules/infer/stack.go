package infer

import (
	"encoding/binary"
	"slices"
)

const (
	wordSize = 8
	// leastFrame is a return address, the home space of a call, and the padding that aligns them.
	leastFrame = 0x30
	// MaxStack is how many bytes of a stack are looked at.
	MaxStack = 16 << 20
	// maxCompared is how many candidates beyond a gap have their calls compared with the callee.
	maxCompared = 48
)

// A Budget is a memory that limits how many bytes of stack one walk may weigh, since many threads may share them.
type Budget interface {
	// Left returns how many bytes may still be weighed.
	Left() uint64
	// Spend takes no more than that.
	Spend(bytes uint64)
}

// A Stack weighs the chains of one stack. It is scratch space: Read reuses its memory.
type Stack struct {
	process Process
	address uint64
	data    []byte

	candidates []candidate // those that are not stale, from the base down
	counts     []int32     // for each word up to the root, how many of them lie at or above it
	root       Root

	dataWords    []uint64 // in order: the addresses that lie in misaligned slots
	hasDataWords bool     // they have been looked for

	memo memo
}

type candidate struct {
	sighting
	slot   uint64
	weight weight // of the best chain from here on
	alone  weight // added if it is reached across a gap
	proof  Proof
	// bestOpen is the index of the best to reach across a gap, of those from
	// here to the base whose calls may lead anywhere; or -1.
	bestOpen int32
}

// Proof is how far exact steps lead from a candidate.
type Proof uint8

// The degrees of proof.
const (
	NoProof   Proof = iota
	Continues       // to one more address in code
	Confirmed       // to an address that is seen to follow a call, or to the root
)

// Read weighs a stack from an address up to its base. Known is the return address in the root, or 0.
func (s *Stack) Read(p Process, address uint64, data []byte, known uint64) {
	s.process, s.address, s.data = p, address, data[:min(len(data), MaxStack)&^(wordSize-1)]
	s.candidates, s.hasDataWords = s.candidates[:0], false
	s.root = FindRoot(p, address, s.data, known)
	words := len(s.data) / wordSize
	if s.root.Slot != 0 {
		words = int(s.root.Slot-address)/wordSize + 1
	}
	s.counts = slices.Grow(s.counts[:0], words)[:words]
	clear(s.counts)
	for i := words - 1; i >= 0; i-- {
		if word := binary.LittleEndian.Uint64(s.data[i*wordSize:]); s.mayBeCode(word) {
			s.consider(address+uint64(i)*wordSize, word)
		}
		s.counts[i] = int32(len(s.candidates))
	}
}

// Holds reports whether the stack that was read goes on from an address.
func (s *Stack) Holds(address uint64) bool {
	offset := address - s.address
	return offset <= uint64(len(s.data)) && offset%wordSize == 0 && s.data != nil
}

// Forget drops the stack.
func (s *Stack) Forget() { s.data = nil }

func (s *Stack) word(slot uint64) (uint64, bool) { return wordOf(s.data, slot-s.address) }

func wordOf(data []byte, offset uint64) (uint64, bool) {
	if offset > uint64(len(data)) || uint64(len(data))-offset < wordSize {
		return 0, false
	}
	return binary.LittleEndian.Uint64(data[offset:]), true
}

// isAligned reports whether a call can have written a slot, given that RSP was a multiple of 16.
func isAligned(slot uint64) bool { return slot%(2*wordSize) == wordSize }

// mayBeCode rules out most words of a stack at no cost.
func (s *Stack) mayBeCode(word uint64) bool {
	const userMemoryStart, userMemoryEnd = 1 << 16, 1 << 47
	return word >= userMemoryStart && word < userMemoryEnd && word-s.address >= uint64(len(s.data))
}

// isAlsoData reports whether the program keeps an address as a value. A return address is seldom copied.
func (s *Stack) isAlsoData(address uint64) bool {
	if !s.hasDataWords {
		s.findDataWords()
	}
	_, found := slices.BinarySearch(s.dataWords, address)
	return found
}

func (s *Stack) findDataWords() {
	s.dataWords, s.hasDataWords = s.dataWords[:0], true
	for i := range s.counts {
		slot := s.address + uint64(i)*wordSize
		if word, _ := s.word(slot); !isAligned(slot) && s.mayBeCode(word) {
			s.dataWords = append(s.dataWords, word)
		}
	}
	slices.Sort(s.dataWords)
}

// consider adds the address in a slot as a candidate, unless it is data or stale.
func (s *Stack) consider(slot, address uint64) {
	// Only a chain of frame pointers tells generated code from the heap.
	savedRBP, _ := s.word(slot - wordSize)
	isLinked := savedRBP > slot && s.at(savedRBP+wordSize) != nil
	if !isLinked && s.process.KnowsNothingOf(address) { // so it is for most words
		return
	}
	c := candidate{sighting: s.sight(address), slot: slot}
	if c.Kind == Data || (c.Kind == Generated && !isLinked) {
		return
	}
	next := s.Next(&c.Word, Frame{RSP: slot + wordSize, RBP: savedRBP, IsReturn: true})
	if next.weight == impossible || c.call.form == noCall {
		return
	}
	c.weight, c.proof, c.alone = next.weight, next.proof, s.weightAlone(&c)
	s.add(&c)
}

func (s *Stack) weightAlone(c *candidate) weight {
	var w weight
	switch {
	case c.Kind == Generated:
		return impossible
	case c.Kind == AfterCall && c.Calls == nil && c.Frame == 0:
		// The dump holds the call, but no rule that could bear it out.
		w = forInCode
	case c.Kind == AfterCall || c.Frame != 0:
		w = forSeen
	case c.Kind == InCode:
		w = forInCode
	default:
		w = forUnseen
	}
	if c.Kind != AfterCall {
		if c.Address%16 == 0 {
			w += forRound
		}
		if s.isAlsoData(c.Address) {
			w += forAlsoData
		}
	}
	if !isAligned(c.slot) {
		w += forMisaligned
	}
	return w
}

func (s *Stack) add(c *candidate) {
	c.bestOpen = -1
	if len(s.candidates) > 0 {
		c.bestOpen = s.candidates[len(s.candidates)-1].bestOpen
	}
	if c.call.form == anyCall && c.alone != impossible {
		if c.bestOpen < 0 || c.weight+c.alone >= s.candidates[c.bestOpen].weight+s.candidates[c.bestOpen].alone {
			c.bestOpen = int32(len(s.candidates))
		}
	}
	s.candidates = append(s.candidates, *c)
}

// countFrom returns how many candidates lie at or above a slot.
func (s *Stack) countFrom(slot uint64) int {
	if slot <= s.address {
		return len(s.candidates)
	}
	i := (slot-s.address-1)/wordSize + 1 // rounded up
	if i >= uint64(len(s.counts)) {
		return 0
	}
	return int(s.counts[i])
}

// at returns the candidate in a slot, or nil.
func (s *Stack) at(slot uint64) *candidate {
	if n := s.countFrom(slot); n > 0 && s.candidates[n-1].slot == slot {
		return &s.candidates[n-1]
	}
	return nil
}

// Rank returns how well the stack bears out a return address in a slot, or false if it is data or stale.
func (s *Stack) Rank(slot uint64) (rank int, proof Proof, ok bool) {
	c := s.at(slot)
	if c == nil {
		return 0, NoProof, false
	}
	return int(c.weight), c.proof, true
}
