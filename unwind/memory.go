package unwind

import (
	"encoding/binary"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// Memory is the memory of the process whose stack is walked.
type Memory interface {
	// Bytes returns the bytes from address on, as many as are at hand, or nil if
	// there are none. They must stay valid until the walk ends. A walk is fastest
	// if one call gives the whole stack.
	Bytes(address uint64) []byte
}

// A Region is a Memory of one piece, such as a copy of a stack.
type Region struct {
	Address uint64
	Data    []byte
}

// Bytes implements Memory.
func (r *Region) Bytes(address uint64) []byte {
	if offset := address - r.Address; offset < uint64(len(r.Data)) {
		return r.Data[offset:]
	}
	return nil
}

// wordSize is the size of an address, and of a slot of the stack.
const wordSize = 8

var le = binary.LittleEndian

// A reader reads memory through a window, which usually is the whole stack.
type reader struct {
	source   Memory
	layout   Layout // nil if the source is none
	window   Region
	midStack bool // the stack's top may lie below the window, as it does for Step

	heights [maxHeights]uint32 // of the latest reads
	reads   uint
	touched byte // keeps the loads of prefetch from being dropped
}

// maxHeights is about as many loads as a processor can wait for at once.
const maxHeights = 32

// open puts the window at a stack pointer.
func (r *reader) open(source Memory, sp uint64) {
	r.source, r.midStack = source, false
	r.layout, _ = source.(Layout)
	r.window = Region{Address: sp, Data: source.Bytes(sp)}
}

// follow moves the window to a stack pointer that has left it, and ends it below a ceiling.
func (r *reader) follow(sp, ceiling uint64) {
	if !r.onStack(sp) {
		r.window = Region{Address: sp, Data: r.source.Bytes(sp)}
	}
	// A quick step reads the word below its caller's RSP, and must not take it to the ceiling.
	r.window.Data = r.window.Data[:min(uint64(len(r.window.Data)), ceiling-1-r.window.Address)]
}

// onStack reports whether an address lies in the window.
func (r *reader) onStack(address uint64) bool { return r.window.Bytes(address) != nil }

// pointsIntoStack reports whether a word points to the stack, and so to no code.
// That includes the frames that have been left.
func (r *reader) pointsIntoStack(word uint64) bool {
	if r.midStack && word < r.window.Address {
		return uint64(len(r.source.Bytes(word))) > r.window.Address-word
	}
	return r.onStack(word)
}

// prefetch loads into the processor's cache the top of the stack, and the places where the last walk
// has read. Threads and samples share their outer callers, which lie at the same heights above the stack's base.
func (r *reader) prefetch() {
	const reach = 512
	stack := r.window.Data
	sum := cursor.Touch(stack, reach)
	for _, height := range r.heights[:min(r.reads, maxHeights)] {
		// A height beyond the stack wraps around.
		if at := uint(len(stack)) - wordSize - uint(height); at < uint(len(stack)) {
			sum += stack[at]
		}
	}
	r.touched, r.reads = sum, 0
}

// noteRead keeps the height of a word above the window's last, for the next prefetch.
func (r *reader) noteRead(height uint64) {
	r.heights[r.reads%maxHeights] = uint32(height)
	r.reads++
}

// word reads eight bytes, and reports whether all were there.
func (r *reader) word(address uint64) (uint64, bool) {
	if data := r.window.Bytes(address); len(data) >= wordSize {
		return le.Uint64(data), true
	}
	// Outside the window, a word may straddle pieces of memory.
	var joined [wordSize]byte
	for filled := 0; filled < wordSize; {
		piece := r.source.Bytes(address + uint64(filled))
		if len(piece) == 0 {
			return le.Uint64(joined[:]), false
		}
		filled += copy(joined[filled:], piece)
	}
	return le.Uint64(joined[:]), true
}
