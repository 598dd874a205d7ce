package file

import (
	"encoding/binary"
	"errors"
)

const (
	maxCodeLength = 16
	quickLength   = 10 // codes up to this length take one look-up
)

// A bitReader reads little-endian 16-bit words, each from its highest bit down. Past the end it reads zeros.
type bitReader struct {
	data    []byte
	at      int
	buffer  uint64 // its lowest count bits are unread
	count   uint
	badCode bool
}

// peek returns the next n bits, of 32 at most.
func (r *bitReader) peek(n uint) uint32 {
	for ; r.count < n; r.count += 16 {
		r.buffer <<= 16
		if r.at+2 <= len(r.data) {
			r.buffer |= uint64(binary.LittleEndian.Uint16(r.data[r.at:]))
		}
		r.at += 2
	}
	return uint32(r.buffer >> (r.count - n) & (1<<n - 1))
}

func (r *bitReader) bits(n uint) uint32 {
	value := r.peek(n)
	r.count -= n
	return value
}

// align skips 1 to 16 bits, up to the start of a word, after which bytes may be called.
func (r *bitReader) align() {
	r.bits(1)
	r.at -= int(r.count / 16 * 2)
	r.count = 0
}

// bytes returns the next n bytes, or nil.
func (r *bitReader) bytes(n int) []byte {
	r.at += n
	if r.at > len(r.data) {
		return nil
	}
	return r.data[r.at-n : r.at]
}

func (r *bitReader) err() error {
	switch {
	case r.at-int(r.count/16*2) > len(r.data):
		return errors.New("it is cut short")
	case r.badCode:
		return errors.New("it uses a code that is not in its Huffman tree")
	}
	return nil
}

// A huffman is a canonical code: shorter codes come first, and those of one length go by their symbols.
type huffman struct {
	counts  [maxCodeLength + 1]int // of the codes of each length
	symbols []uint16               // in the order of their codes
	quick   [1 << quickLength]struct{ symbol, length uint16 }
}

// build takes the length of each symbol's code, or 0 for none. A tree may be empty, as long as it is not used.
func (h *huffman) build(lengths []uint8) error {
	*h = huffman{symbols: h.symbols[:0]}
	code := 0
	for length := 1; length <= maxCodeLength; length++ {
		code <<= 1
		for symbol, own := range lengths {
			if int(own) != length {
				continue
			}
			if code >= 1<<length {
				return errors.New("a Huffman tree has more codes than fit")
			}
			if spare := quickLength - length; spare >= 0 {
				for i := code << spare; i < (code+1)<<spare; i++ {
					h.quick[i].symbol, h.quick[i].length = uint16(symbol), uint16(length)
				}
			}
			h.symbols = append(h.symbols, uint16(symbol))
			h.counts[length]++
			code++
		}
	}
	return nil
}

func (h *huffman) read(r *bitReader) int {
	next := int(r.peek(maxCodeLength))
	if entry := h.quick[next>>(maxCodeLength-quickLength)]; entry.length != 0 {
		r.count -= uint(entry.length)
		return int(entry.symbol)
	}
	firstCode, firstIndex := 0, 0
	for length := 1; length <= maxCodeLength; length++ {
		if rank := next>>(maxCodeLength-length) - firstCode; rank < h.counts[length] {
			r.count -= uint(length)
			return int(h.symbols[firstIndex+rank])
		}
		firstCode = (firstCode + h.counts[length]) << 1
		firstIndex += h.counts[length]
	}
	r.badCode = true
	return 0
}
