package flow

import (
	"math"

	"github.com/unwind64/unwind64/xdata"
)

// A value is a symbol plus a constant. The zero value is unknown.
type value struct {
	symbol symbol
	offset int32
}

// A symbol names a quantity that is known only at run time. A negative one is
// the RSP that one instruction computed, as "and rsp, -32" and "sub rsp, rax" do.
type symbol int32

const (
	unknown symbol = iota
	varies         // RSP where paths of different depth meet

	// These are no stack addresses. The offset is the number, or an RVA.
	constant
	probed   // a constant in RAX that has been through a call, as to __chkstk
	bounded  // a number from 0 to the offset
	image    // an address in the image
	entry32  // an element of a table of 32-bit values
	relative // an element of a table, plus the table's address
	based    // an element of a table, plus the image's base
	absolute // an element of a table of addresses

	returnAddress
	firstRegister // firstRegister+r is what register r held at the start
	origin        = firstRegister + symbol(xdata.RSP)
	firstLoad     = firstRegister + registerCount // and up: what memory held at the start, in Analysis.loads
)

const registerCount = 48

func initial(reg xdata.Reg) value { return value{symbol: firstRegister + symbol(reg)} }

// computedBy returns the RSP that a node computes at run time.
func computedBy(node int32) value { return value{symbol: ^symbol(node)} }

func (v value) isComputed() bool { return v.symbol < 0 }

// isAddress reports whether v could be the address of a slot.
func (v value) isAddress() bool { return v.symbol >= firstRegister || v.isComputed() }

func (v value) onStack() bool { return v.symbol == origin || v.isComputed() }

// register returns the register whose first value v counts from.
func (v value) register() (xdata.Reg, bool) {
	return xdata.Reg(v.symbol - firstRegister), firstRegister <= v.symbol && v.symbol < firstLoad
}

// above returns how far v lies above a value of the same symbol.
func (v value) above(other value) int64 { return int64(v.offset) - int64(other.offset) }

func (v value) plus(n int64) value {
	if v.symbol == varies {
		return v
	}
	sum := int64(v.offset) + n
	isNumber := v.isAddress() || v.symbol == constant || v.symbol == image
	if !isNumber || sum != int64(int32(sum)) {
		return value{}
	}
	return value{v.symbol, int32(sum)}
}

// The bounds of all offsets.
const lowestOffset, highestOffset = math.MinInt64, math.MaxInt64

func add(a, b value) value {
	if b.symbol == entry32 {
		a, b = b, a
	}
	switch {
	case a.symbol == entry32 && b == value{image, a.offset}:
		// GCC and LLVM: lea rdx, [table]; movsxd rax, [rdx+rcx*4]; add rax, rdx
		return value{relative, a.offset}
	case a.symbol == entry32 && b == value{image, 0}:
		// MSVC: lea rdx, [__ImageBase]; mov eax, [rdx+rcx*4+table]; add rax, rdx
		return value{based, a.offset}
	case b.symbol == constant:
		return a.plus(int64(b.offset))
	}
	return value{}
}
