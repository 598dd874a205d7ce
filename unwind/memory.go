package unwind

import "encoding/binary"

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

var le = binary.LittleEndian

// A reader reads memory through a window, which usually is the whole stack.
type reader struct {
	memory  Memory
	window  Region
	touched byte // keeps the loads of warm from being dropped
}

func (r *reader) open(memory Memory, address uint64) {
	r.memory, r.window = memory, Region{address, memory.Bytes(address)}
}

// warm loads the top of the stack into the processor's cache. A step must wait
// for the one before it, and would meet its misses one by one; these overlap.
func (r *reader) warm() {
	const line, reach = 64, 256 // predicted callers reach the rest
	var sum byte
	for i, top := 0, r.window.Data[:min(len(r.window.Data), reach)]; i < len(top); i += line {
		sum += top[i]
	}
	r.touched = sum
}

func (r *reader) word(address uint64) (uint64, bool) {
	if data := r.window.Bytes(address); len(data) >= 8 {
		return le.Uint64(data), true
	}
	data := r.memory.Bytes(address)
	if len(data) >= 8 {
		return le.Uint64(data), true
	}
	var joined [8]byte
	n := copy(joined[:], data)
	for len(data) > 0 && n < len(joined) {
		data = r.memory.Bytes(address + uint64(n))
		n += copy(joined[n:], data)
	}
	return le.Uint64(joined[:]), n == len(joined)
}

// follow moves the window to a stack pointer that has left it.
func (r *reader) follow(sp uint64) {
	if r.window.Bytes(sp) == nil {
		r.open(r.memory, sp)
	}
}
