package breakpad

import (
	"encoding/binary"
	"math/bits"
)

// eightBytes of text are tested at once, which is how a file of hundreds of megabytes is checked quickly.
// The first byte is the lowest.
type eightBytes uint64

// A byteSet has the top bit set of each byte that is in it.
type byteSet uint64

const (
	inEachByte         = 0x0101010101010101
	allBytes   byteSet = 0x80 * inEachByte
)

// between returns the bytes in a range of ASCII.
// A byte outside ASCII is in no range, and its carry spoils the later ones.
func (e eightBytes) between(low, high eightBytes) byteSet {
	return byteSet((e+(0x80-low)*inEachByte)&^(e+(0x7f-high)*inEachByte)) & allBytes
}

func (e eightBytes) hexDigits() byteSet {
	return e.between('0', '9') | (e|0x20*inEachByte).between('a', 'f')
}

// count returns how many bytes are in the set. The product sums them in its top byte.
func (s byteSet) count() int { return int((s >> 7) * inEachByte >> 56) }

// first returns the index of the first byte in the set.
func (s byteSet) first() int { return bits.TrailingZeros64(uint64(s)) / 8 }

// before returns the bytes that come before all those of another set.
func (s byteSet) before(other byteSet) byteSet { return s & ((other - 1) &^ other) }

func isASCII(text []byte) bool {
	var all byteSet
	for ; len(text) >= 8; text = text[8:] {
		all |= byteSet(binary.LittleEndian.Uint64(text))
	}
	for _, c := range text {
		all |= byteSet(c)
	}
	return all&allBytes == 0
}
