// Package variable is the model of arguments and locals that PDBs and DWARF share, and reads their values.
//
// A [Source] says which variables are in scope at an instruction, and the [Place] of each at that
// instruction. A place is a claim that the value is there now: where a source cannot make that
// claim, as in a prolog, it gives [Unavailable] and the reason.
package variable

import (
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/xdata"
)

// A Source is a PDB or DWARF. It is safe for concurrent use, and so are the types that it returns.
type Source interface {
	// VariablesAt returns a list for each inlined call at the point, from the innermost out, and
	// then one for the function, as symbol.Function.Frames does. Parameters come first, in order.
	// It returns nil if it has no function there. With an error, it returns what it could read.
	VariablesAt(at Point) ([][]Variable, error)
}

// A Point is where a frame is in its module.
type Point struct {
	// RVA is that of the next instruction to run or, in a caller, that of the last byte of its call.
	RVA    uint32
	InCall bool // the frame is a caller
}

// A Variable is an argument or a local.
type Variable struct {
	Name      string
	Type      *Type // nil if it is unknown
	Parameter bool
	Place     Place

	// NeedsStore says that the place is a stack slot which the compiler may never fill,
	// so that it counts only if the code is seen to store to it.
	NeedsStore bool
	// Rivals are the ranges of code in which the stack slot belongs to other variables.
	Rivals []symbol.Range
}

// A PlaceKind says which fields of a Place count.
type PlaceKind uint8

// The kinds of places.
const (
	Nowhere    PlaceKind = iota // Reason says why
	InRegister                  // in Register, from its byte Offset
	AtRegister                  // in memory, at Register plus Offset
	AtCFA                       // in memory, at Offset from the caller's RSP before its call
	AtRVA                       // in memory, at Offset from the module's base
	AtAddress                   // in memory, at the address Offset
	Constant                    // the value is Bytes, little-endian
	InPieces                    // in Pieces; the bytes that none covers are unavailable
	Computed                    // in the place that Compute returns
)

// A Place is where a value is. A source restates a frame base as a register or the CFA.
type Place struct {
	Kind     PlaceKind
	Register xdata.Reg
	Offset   int64
	Bytes    []byte
	Pieces   []Piece
	Compute  func(Machine) Place
	Reason   string
	// Indirect says that the place holds the address of the value, and not the value.
	Indirect bool
}

// A Piece is the place of Size bytes of a value, from its byte Offset.
type Piece struct {
	Offset, Size uint64
	Place        Place
}

// Reasons that both sources give.
const (
	OptimizedOut = "optimized out"
	InProlog     = "the function's prolog has not finished"
	InEpilog     = "the function's epilog has begun"
)

// Unavailable returns the place of a value that cannot be had.
func Unavailable(reason string) Place { return Place{Reason: reason} }

// A Machine is the state of one frame.
type Machine interface {
	// Register returns 8 little-endian bytes, or 16 for an XMM register, or nil if the value is not known.
	Register(reg xdata.Reg) []byte
	// Memory returns the bytes from an address on, as far as the dump holds them in one run.
	Memory(address uint64) []byte
	// CFA returns the caller's RSP before its call, if that is known for certain.
	CFA() (uint64, bool)
	// Base returns the address of the frame's module.
	Base() uint64
}
