package xdata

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
