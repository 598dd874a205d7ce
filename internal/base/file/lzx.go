package file

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
)

// This file unpacks the LZX of cabinets. Each block of the cabinet holds one frame, which is 32 KiB of
// output. LZX has blocks of its own, each with its Huffman trees, and those may span frames.

// The kinds of LZX block.
const (
	lzxVerbatim     = 1
	lzxAligned      = 2 // the lowest three bits of a distance have a tree too
	lzxUncompressed = 3
)

const (
	lzxLiterals = 256
	lzxMinMatch = 2
	lzxMaxSlots = 50
)

// A slot is a range of distances. lzxSlots has the first of each, plus 2, and how many bits choose among them.
var lzxSlots = func() (slots [lzxMaxSlots + 1]struct{ base, bits uint32 }) {
	for i := 1; i < len(slots); i++ {
		slots[i].base = slots[i-1].base + 1<<slots[i-1].bits
		slots[i].bits = uint32(min(max(i/2-1, 0), 17))
	}
	return slots
}()

type lzxUnpacker struct {
	in      bitReader
	window  []byte // a ring
	written int64
	recent  [3]uint32 // the last distances, which slots 0 to 2 repeat
	// callSpan is the file size by which the packer made the targets of calls absolute, or 0 if it did not.
	callSpan int32
	frame    []byte

	kind      uint32
	blockLeft int
	padded    bool // a byte of padding follows the block

	// The lengths of codes are stored as differences from those of the block before.
	mainLengths, lengthLengths []uint8
	main, length, aligned, pre huffman
}

func newLZX(windowBits uint16) (*lzxUnpacker, error) {
	if windowBits < 15 || windowBits > 21 {
		return nil, fmt.Errorf("the cabinet's LZX window has %d bits; expected 15 to 21", windowBits)
	}
	slots := 0
	for lzxSlots[slots].base < 1<<windowBits {
		slots++
	}
	return &lzxUnpacker{
		window: make([]byte, 1<<windowBits), recent: [3]uint32{1, 1, 1},
		mainLengths: make([]uint8, lzxLiterals+8*slots), lengthLengths: make([]uint8, 249),
	}, nil
}

func (u *lzxUnpacker) unpack(packed []byte, size int) ([]byte, error) {
	if size == 0 || u.written%blockSize != 0 {
		return nil, errors.New("it is an LZX frame that is empty, or follows a short one")
	}
	u.in = bitReader{data: packed}
	if u.written == 0 && u.in.bits(1) == 1 {
		u.callSpan = int32(u.in.bits(32))
	}
	start := int(u.written % int64(len(u.window)))
	for at, end := start, start+size; at < end; {
		var err error
		if u.blockLeft == 0 {
			err = u.startBlock()
		} else {
			count := min(u.blockLeft, end-at)
			err = u.fill(at, at+count)
			at += count
		}
		if err := cmp.Or(u.in.err(), err); err != nil {
			return nil, fmt.Errorf("LZX: %w", err)
		}
	}
	if u.blockLeft == 0 && u.in.at < len(packed) { // padding may end this frame, or else starts the next
		u.padded = false
	}
	u.frame = append(u.frame[:0], u.window[start:start+size]...)
	restoreCalls(u.frame, u.written-int64(size), u.callSpan)
	return u.frame, nil
}

func (u *lzxUnpacker) startBlock() error {
	if u.padded {
		u.in.bytes(1)
	}
	u.kind, u.blockLeft = u.in.bits(3), int(u.in.bits(24))
	u.padded = u.kind == lzxUncompressed && u.blockLeft%2 == 1
	switch u.kind {
	case lzxVerbatim:
		return u.readTrees()
	case lzxAligned:
		return cmp.Or(u.readPlainTree(&u.aligned, 8, 3), u.readTrees())
	case lzxUncompressed:
		u.in.align()
		_, err := binary.Decode(u.in.bytes(4*len(u.recent)), binary.LittleEndian, u.recent[:])
		return err
	}
	return fmt.Errorf("a block is of the unknown kind %d", u.kind)
}

func (u *lzxUnpacker) readTrees() error {
	for _, part := range [][]uint8{u.mainLengths[:lzxLiterals], u.mainLengths[lzxLiterals:], u.lengthLengths} {
		if err := u.updateLengths(part); err != nil {
			return err
		}
	}
	return cmp.Or(u.main.build(u.mainLengths), u.length.build(u.lengthLengths))
}

// readPlainTree reads a tree whose lengths are stored as they are, each in width bits.
func (u *lzxUnpacker) readPlainTree(tree *huffman, symbols int, width uint) error {
	lengths := make([]uint8, symbols)
	for i := range lengths {
		lengths[i] = uint8(u.in.bits(width))
	}
	return tree.build(lengths)
}

func (u *lzxUnpacker) updateLengths(lengths []uint8) error {
	const fewZeros, manyZeros, repeated, modulus = 17, 18, 19, maxCodeLength + 1
	if err := u.readPlainTree(&u.pre, 20, 4); err != nil {
		return err
	}
	for len(lengths) > 0 {
		run, difference := uint32(1), u.pre.read(&u.in)
		switch difference {
		case fewZeros:
			run, difference = 4+u.in.bits(4), int(lengths[0])
		case manyZeros:
			run, difference = 20+u.in.bits(5), int(lengths[0])
		case repeated:
			run = 4 + u.in.bits(1)
			difference = u.pre.read(&u.in)
		}
		if difference >= modulus || int(run) > len(lengths) {
			return errors.New("a run of code lengths does not fit its tree")
		}
		length := uint8((int(lengths[0]) + modulus - difference) % modulus)
		for i := range run {
			lengths[i] = length
		}
		lengths = lengths[run:]
	}
	return nil
}

// fill unpacks a part of the window that lies within one block and one frame.
func (u *lzxUnpacker) fill(at, end int) error {
	const longMatch = 7 // the rest of its length follows
	origin, mask := u.written-int64(at), len(u.window)-1
	u.written += int64(end - at)
	u.blockLeft -= end - at
	if u.kind == lzxUncompressed {
		copy(u.window[at:end], u.in.bytes(end-at))
		return nil
	}
	for at < end {
		symbol := u.main.read(&u.in)
		if symbol < lzxLiterals {
			u.window[at] = byte(symbol)
			at++
			continue
		}
		slot, length := (symbol-lzxLiterals)/8, symbol%8
		if length == longMatch {
			length += u.length.read(&u.in)
		}
		length += lzxMinMatch
		distance := int64(u.readDistance(slot))
		switch {
		case distance == 0 || distance > min(origin+int64(at), int64(len(u.window))):
			return fmt.Errorf("a match lies %d bytes back, outside what was unpacked", distance)
		case at+length > end:
			return errors.New("a match runs past the end of its block or frame")
		}
		for stop := at + length; at < stop; at++ {
			u.window[at] = u.window[(at-int(distance))&mask]
		}
	}
	return nil
}

func (u *lzxUnpacker) readDistance(slot int) uint32 {
	if slot < len(u.recent) {
		u.recent[0], u.recent[slot] = u.recent[slot], u.recent[0]
		return u.recent[0]
	}
	distance, bits := lzxSlots[slot].base-2, uint(lzxSlots[slot].bits)
	if u.kind == lzxAligned && bits >= 3 {
		distance += u.in.bits(bits-3) << 3
		distance += uint32(u.aligned.read(&u.in))
	} else {
		distance += u.in.bits(bits)
	}
	u.recent = [3]uint32{distance, u.recent[0], u.recent[1]}
	return distance
}

// restoreCalls makes the target of each x86 call (E8) in a frame relative again. Packers leave
// the last ten bytes of a frame alone, and all that lies past the first gibibyte.
func restoreCalls(frame []byte, frameAt int64, span int32) {
	const call, callSize, tail = 0xe8, 5, 10
	if span == 0 || frameAt >= 1<<30 {
		return
	}
	for at, end := 0, len(frame)-tail; at < end; at += callSize {
		gap := bytes.IndexByte(frame[at:end], call)
		if gap < 0 {
			return
		}
		at += gap
		here, target := int32(frameAt)+int32(at), int32(binary.LittleEndian.Uint32(frame[at+1:]))
		switch {
		case target < -here || target >= span:
		case target >= 0:
			binary.LittleEndian.PutUint32(frame[at+1:], uint32(target-here))
		default:
			binary.LittleEndian.PutUint32(frame[at+1:], uint32(target+span))
		}
	}
}
