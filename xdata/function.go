package xdata

import "encoding/binary"

// FunctionSize is the size of a stored Function.
const FunctionSize = 12

// A Function is a RUNTIME_FUNCTION: one contiguous fragment of a function's
// code, and its unwind data. Addresses are RVAs, and End is exclusive.
type Function struct {
	Begin, End uint32
	UnwindInfo uint32
}

// Contains reports whether rva lies in the fragment.
func (f Function) Contains(rva uint32) bool { return f.Begin <= rva && rva < f.End }

// Indirect returns the RVA of the Function that stands in for f, if f is an indirect entry.
func (f Function) Indirect() (rva uint32, ok bool) { return f.UnwindInfo &^ 1, f.UnwindInfo&1 != 0 }

// DecodeFunction reads the entry at the start of data. It returns false if data is too short.
func DecodeFunction(data []byte) (Function, bool) {
	if len(data) < FunctionSize {
		return Function{}, false
	}
	return Function{le.Uint32(data), le.Uint32(data[4:]), le.Uint32(data[8:])}, true
}

// Append appends the entry's stored form to dst.
func (f Function) Append(dst []byte) []byte {
	return le.AppendUint32(le.AppendUint32(le.AppendUint32(dst, f.Begin), f.End), f.UnwindInfo)
}

var le = binary.LittleEndian
