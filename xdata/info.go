package xdata

// Flags are the flags of a record's header.
type Flags uint8

// The flags, with their stored values.
const (
	FlagExceptionHandler Flags = 1 // UNW_FLAG_EHANDLER: called in the search pass
	FlagUnwindHandler    Flags = 2 // UNW_FLAG_UHANDLER: called in the unwind pass
	FlagChained          Flags = 4 // UNW_FLAG_CHAININFO
	FlagLarge            Flags = 8 // version 3: 16-bit prolog offsets
)

// Info is an UNWIND_INFO record of any version. Sizes and offsets are in bytes, already scaled.
type Info struct {
	Version    uint8
	Flags      Flags
	PrologSize uint16

	// FrameReg and FrameOffset are the header fields of versions 1 and 2, where
	// RAX means that there is no frame register. Version 3 has only its SetFrame operation.
	FrameReg    Reg
	FrameOffset uint32

	Ops     []Op     // the prolog's operations as stored: last executed first
	Epilogs []Epilog // versions 2 and 3, as stored

	Handler uint32   // RVA of the handler, if HasHandler
	Chained Function // the parent's entry, if IsChained

	Layout Layout
}

// Layout holds the choices of a record's producer that do not change its
// meaning. The encoder follows them as far as they fit the rest of the record,
// and makes its own choices for the zero value.
type Layout struct {
	Pad      uint16 // the unused slot after an odd count
	Unpadded bool   // the bytes ended before that slot

	// EpilogSlots are the epilog codes of version 2, if they are not the usual encoding of the epilogs.
	EpilogSlots []uint16
	// Pool is the operation pool of version 3, with its padding.
	Pool []byte
}

// IsChained reports whether the record continues in a parent's.
func (info *Info) IsChained() bool { return info.Flags&FlagChained != 0 }

// HasHandler reports whether the record ends in a handler. A chain wins over the handler flags.
func (info *Info) HasHandler() bool {
	return !info.IsChained() && info.Flags&(FlagExceptionHandler|FlagUnwindHandler) != 0
}

// An Epilog is one epilog that a record of version 2 or 3 describes.
type Epilog struct {
	// Offset is where the epilog starts: from the fragment's end if it is negative,
	// and from its beginning otherwise. In version 2 that is after the deallocation.
	Offset int32
	// Size reaches up to and including the first byte of the final ret or jmp.
	Size uint32
	// Ops are the operations of version 3 in execution order, inherited ones filled in.
	// Each stands for its inverse: a PushReg for a pop.
	Ops []Op
	// ToParent marks a version 3 epilog that ends in the parent fragment and not in the caller.
	ToParent bool

	Layout EpilogLayout
}

// EpilogLayout is how a version 3 epilog was stored. It counts only together with [Layout.Pool].
type EpilogLayout struct {
	FirstOp   uint16 // where its operations start in the pool
	Large     bool   // its offsets have 16 bits
	Inherited bool   // it repeats the operations of the epilog before it
	Reserved  bool   // the reserved flag is set
}

// Start returns the RVA of the epilog's first instruction in the fragment f.
func (e *Epilog) Start(f Function) uint32 {
	if e.Offset < 0 {
		return f.End + uint32(e.Offset)
	}
	return f.Begin + uint32(e.Offset)
}
