package variable

import (
	"encoding/binary"
	"fmt"

	"github.com/unwind64/unwind64/xdata"
)

// maxIndirections limits how often one place may lead to another.
const maxIndirections = 4

// An object is the bytes of a value, wherever they lie. It returns size of them
// from an offset, or else nil and the reason. The size is small, and not zero.
type object func(offset, size uint64) (data []byte, reason string)

func missing(reason string) object {
	return func(_, _ uint64) ([]byte, string) { return nil, reason }
}

func holding(data []byte) object {
	return func(offset, size uint64) ([]byte, string) {
		if offset > uint64(len(data)) || size > uint64(len(data))-offset {
			return nil, "its place is smaller than its type"
		}
		return data[offset:][:size], ""
	}
}

// from returns the part of an object that starts at an offset.
func (o object) from(start uint64) object {
	return func(offset, size uint64) ([]byte, string) { return o(start+offset, size) }
}

// number reads an unsigned integer of up to 8 bytes.
func (o object) number(size uint64) (n uint64, reason string) {
	if size == 0 || size > 8 {
		return 0, unsupported
	}
	data, reason := o(0, size)
	var word [8]byte
	copy(word[:], data)
	return binary.LittleEndian.Uint64(word[:]), reason
}

// bytesAt returns up to size bytes from an address, as many as the dump holds in a row.
func (r *Reader) bytesAt(address, size uint64) []byte {
	var data []byte
	for uint64(len(data)) < size {
		run := r.Machine.Memory(address + uint64(len(data)))
		if len(run) == 0 {
			break
		}
		data = append(data, run[:min(uint64(len(run)), size-uint64(len(data)))]...)
	}
	return data
}

func (r *Reader) memory(address uint64) object {
	return func(offset, size uint64) ([]byte, string) {
		data := r.bytesAt(address+offset, size)
		if uint64(len(data)) < size {
			return nil, fmt.Sprintf("the memory at %#x is not in the dump", address+offset)
		}
		return data, ""
	}
}

func (r *Reader) register(reg xdata.Reg) object {
	data := r.Machine.Register(reg)
	if data == nil {
		return missing(fmt.Sprintf("the value of %v is not known in this frame", reg))
	}
	return holding(data)
}

// locate returns the object in a place.
func (r *Reader) locate(p Place, depth int) object {
	if depth > maxIndirections {
		return missing("its place is too intricate")
	}
	direct := r.locateDirectly(p, depth)
	if p.Indirect {
		return r.pointedAt(direct, 0)
	}
	return direct
}

func (r *Reader) pointedAt(pointer object, offset int64) object {
	address, reason := pointer.number(8)
	if reason != "" {
		return missing(reason)
	}
	return r.memory(address + uint64(offset))
}

func (r *Reader) locateDirectly(p Place, depth int) object {
	switch p.Kind {
	case InRegister:
		return r.register(p.Register).from(uint64(p.Offset))
	case AtRegister:
		return r.pointedAt(r.register(p.Register), p.Offset)
	case AtCFA:
		cfa, known := r.Machine.CFA()
		if !known {
			return missing("the frame's address is not known")
		}
		return r.memory(cfa + uint64(p.Offset))
	case AtRVA:
		return r.memory(r.Machine.Base() + uint64(p.Offset))
	case AtAddress:
		return r.memory(uint64(p.Offset))
	case Constant:
		return holding(p.Bytes)
	case InPieces:
		return r.joined(p.Pieces, depth)
	case Computed:
		return r.locate(p.Compute(r.Machine), depth+1)
	}
	if p.Reason == "" {
		return missing(OptimizedOut)
	}
	return missing(p.Reason)
}

// joined returns the object that pieces make up. Where several cover a byte, the first counts.
func (r *Reader) joined(pieces []Piece, depth int) object {
	const maxPieces = 256
	pieces = pieces[:min(len(pieces), maxPieces)]
	parts := make([]object, len(pieces)) // each is located when it is first read
	runAt := func(offset, size uint64) ([]byte, string) {
		for i, piece := range pieces {
			if offset < piece.Offset || offset-piece.Offset >= piece.Size {
				continue
			}
			if parts[i] == nil {
				parts[i] = r.locate(piece.Place, depth+1)
			}
			within := offset - piece.Offset
			return parts[i](within, min(size, piece.Size-within))
		}
		return nil, OptimizedOut
	}
	return func(offset, size uint64) ([]byte, string) {
		var data []byte
		for uint64(len(data)) < size {
			run, reason := runAt(offset+uint64(len(data)), size-uint64(len(data)))
			if reason != "" {
				return nil, reason
			}
			data = append(data, run...)
		}
		return data, ""
	}
}
