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

type symbol int32

const (
	unknown symbol = iota
	varies         // RSP where paths of different depth meet

	// These are no stack addresses. The offset is the number, or an RVA.
	constant
	probed   // a constant in RAX that has been through a call, as to __chkstk
	image    // an address in the image
	entry32  // an element of a table of 32-bit values
	relative // an element of a table, plus the table's address
	based    // an element of a table, plus the image's base
	absolute // an element of a table of addresses

	returnAddress
	firstRegister // firstRegister+r is what register r held at the start
	origin        = firstRegister + symbol(xdata.RSP)
	firstLoad     = firstRegister + registerCount // and up: what memory held at the start, in Analysis.loads

	// Negative symbols are values of RSP that one instruction computed at run time.
)

const registerCount = 48

func initial(reg xdata.Reg) value { return value{symbol: firstRegister + symbol(reg)} }

func (v value) plus(n int64) value {
	sum := int64(v.offset) + n
	if v.symbol == varies {
		return v
	}
	if sum < math.MinInt32 || sum > math.MaxInt32 || !v.isAddress() && v.symbol != constant && v.symbol != image {
		return value{}
	}
	return value{v.symbol, int32(sum)}
}

// isAddress reports whether v could be the address of a slot.
func (v value) isAddress() bool { return v.symbol >= firstRegister || v.symbol < 0 }

func (v value) onStack() bool { return v.symbol == origin || v.symbol < 0 }

// register returns the register whose first value v counts from.
func (v value) register() (xdata.Reg, bool) {
	return xdata.Reg(v.symbol - firstRegister), firstRegister <= v.symbol && v.symbol < firstLoad
}

func add(a, b value) value {
	if b.symbol == entry32 {
		a, b = b, a
	}
	switch {
	case a.symbol == entry32 && b == value{image, a.offset}:
		return value{relative, a.offset}
	case a.symbol == entry32 && b == value{image, 0}:
		return value{based, a.offset}
	case b.symbol == constant:
		return a.plus(int64(b.offset))
	}
	return value{}
}
