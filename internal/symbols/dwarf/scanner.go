package dwarf

import "encoding/binary"

// A scanner is a cursor for the two loops that pass over whole sections. Its usual reads are inlined, since they
// keep no error: past the end they give zeros, and overran tells of that afterwards.
type scanner struct {
	data []byte
	at   uint64
}

func (s *scanner) atEnd() bool   { return s.at >= uint64(len(s.data)) }
func (s *scanner) overran() bool { return s.at > uint64(len(s.data)) }

// skip passes over bytes. It cannot wrap around, so no loop goes back.
func (s *scanner) skip(n uint64) { s.at += min(n, uint64(len(s.data))+1) }

func (s *scanner) u8() (b byte) {
	if !s.atEnd() {
		b = s.data[s.at]
	}
	s.at++
	return b
}

// number reads a little-endian number of up to eight bytes.
func (s *scanner) number(size uint64) uint64 {
	var padded [8]byte
	start := s.at
	s.skip(size)
	if !s.overran() {
		copy(padded[:], s.data[start:s.at])
	}
	return binary.LittleEndian.Uint64(padded[:])
}

// uleb reads an unsigned LEB128 number, and drops any bits beyond 64.
func (s *scanner) uleb() (value uint64) {
	for shift := uint(0); ; shift += 7 {
		b := s.u8()
		value |= uint64(b&0x7f) << shift
		if b < 0x80 {
			return value
		}
	}
}

func (s *scanner) sleb() int64 {
	start := s.at
	value := s.uleb()
	return signExtend(value, uint(min(7*(s.at-start), 64)))
}

func (s *scanner) skipString() {
	for b := s.u8(); b != 0; {
		b = s.u8()
	}
}
