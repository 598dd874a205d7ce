package infer

// A Kind says what an address is, taken as a return address.
type Kind uint8

// The kinds.
const (
	Data      Kind = iota // it is no return address
	Generated             // it is in no module, and may be a JIT's code
	Unseen                // it is in a module, and nothing more is known
	InCode                // a symbol file or the memory's protection shows that it is code
	AfterCall             // it is seen to follow a call
)

// A Word is what is known of one address.
type Word struct {
	Address uint64
	Kind    Kind

	Base  uint64 // of its module, which that identifies; 0 if it is in none
	Calls *Calls // nil if the module is unseen

	// Frame is how far the caller's RSP lies above RSP here, or 0 if no rule tells.
	Frame int64
	// MayGrow means that the frame counts from another register, so that it may be larger.
	MayGrow bool
	// IsLasting means that an image which never changes tells all this, so that it holds for other stacks too.
	IsLasting bool
}

func (w *Word) rva() uint32 { return uint32(w.Address - w.Base) }

// A Process tells about the addresses that a stack holds.
type Process interface {
	// Word describes a return address, or else an instruction that was stopped.
	Word(address uint64, isReturn bool) Word
	// KnowsNothingOf reports whether an address is in no module, and what precedes it is not at hand.
	// Its Word would be Data or Generated.
	KnowsNothingOf(address uint64) bool
	// StartsThreads reports whether a return address is known by name to be in a root.
	StartsThreads(address uint64) bool
	// ModuleName returns the file name of the module that holds an address, or "" if that is not known.
	ModuleName(address uint64) string
}

// A weight is how much a piece of evidence speaks for a chain. The weights
// were fitted on recordings of true stacks; docs/measurements.md has the result.
type weight int32

const (
	impossible weight = -1 << 20

	// For a candidate that is reached across a gap.
	forUnseen     weight = 8
	forInCode     weight = 8
	forSeen       weight = -25 // most are stale, so it must be borne out by what follows
	forRound      weight = -6  // an unseen address that is a multiple of 16, as functions and data are
	forMisaligned weight = -45 // a slot that is not at 8 modulo 16
	forAlsoData   weight = -10 // the same word lies in such a slot too

	// For a step.
	forExact        weight = 25
	forExactUnseen  weight = 5
	forExactOutside weight = -30 // to generated code, or to a pointer that has overwritten a stale frame
	forFrameLink    weight = 35
	forContext      weight = 80
	forOpenEnd      weight = -75 // a chain that ends in a gap, and not in a zero or where the stack was cut
	forRoot         weight = 100

	// For what the caller's call says of the callee.
	forMatch    weight = 50
	forPossible weight = -10 // it takes a jump through a pointer
	forMismatch weight = -200
)
