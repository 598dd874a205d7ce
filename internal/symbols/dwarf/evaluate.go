package dwarf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/xdata"
)

const (
	maxPieceBits    = 1 << 32
	typedArithmetic = "the compiler computes it with arithmetic that is not supported"
)

// An evaluation runs an expression in one frame. Like a cursor, it remembers its first failure.
type evaluation struct {
	machine   variable.Machine
	frameBase []operation
	inCall    bool

	stack   []value
	failure string
}

type value struct {
	bits uint64
	typ  baseType
}

// place evaluates each piece of an expression on its own, so that one that is lost costs no other.
func (e *evaluation) place(ops []operation) variable.Place {
	isPiece := func(o operation) bool { return o.code == opBitPiece }
	end := slices.IndexFunc(ops, isPiece)
	if end < 0 {
		return e.whole(ops)
	}
	var pieces []variable.Piece
	var bit uint64
	var reason string
	for ; end >= 0; end = slices.IndexFunc(ops, isPiece) {
		size := min(ops[end].operand, maxPieceBits)
		place := e.whole(ops[:end])
		wholeBytes := bit%8 == 0 && size%8 == 0 && ops[end].bitSkip == 0
		if wholeBytes && place.Kind != variable.Nowhere {
			pieces = append(pieces, variable.Piece{Offset: bit / 8, Size: size / 8, Place: place})
		}
		reason = cmp.Or(reason, place.Reason)
		bit, ops = bit+size, ops[end+1:]
	}
	switch {
	case len(ops) > 0:
		return variable.Unavailable(ops[len(ops)-1].refusalOr(damaged))
	case pieces == nil:
		return variable.Unavailable(cmp.Or(reason, "it is in parts of bytes"))
	}
	return variable.Place{Kind: variable.InPieces, Pieces: pieces}
}

func (o operation) refusalOr(reason string) string { return cmp.Or(o.refusal, reason) }

// whole evaluates an expression that has no pieces.
func (e *evaluation) whole(ops []operation) variable.Place {
	e.stack, e.failure = nil, ""
	if len(ops) == 0 {
		return variable.Unavailable(variable.OptimizedOut)
	}
	for _, o := range ops {
		e.fail(o.refusal)
	}
	var place variable.Place
	switch last := ops[len(ops)-1]; {
	case len(ops) == 1 && last.code == opRegx:
		place = variable.Place{Kind: variable.InRegister, Register: e.register(last.register)}
	case len(ops) == 1 && last.code == opImplicitValue:
		place = variable.Place{Kind: variable.Constant, Bytes: last.bytes}
	case last.code == opStackValue:
		e.run(ops)
		result := e.pop()
		place = constant(result.bits)
		place.Bytes = place.Bytes[:cmp.Or(result.typ.size, 8)]
	default:
		e.run(ops)
		place = variable.Place{Kind: variable.AtAddress, Offset: int64(e.popPlain())}
	}
	if e.failure != "" {
		return variable.Unavailable(e.failure)
	}
	return place
}

func (e *evaluation) fail(reason string) { e.failure = cmp.Or(e.failure, reason) }

func (e *evaluation) push(bits uint64) { e.stack = append(e.stack, value{bits: bits}) }

// pushTyped keeps as many bits as the type has, extended by its sign.
func (e *evaluation) pushTyped(bits uint64, typ baseType) {
	width := uint(8 * cmp.Or(typ.size, 8))
	if typ.hasSign {
		bits = uint64(signExtend(bits, width))
	} else {
		bits &= 1<<width - 1
	}
	e.stack = append(e.stack, value{bits, typ})
}

func (e *evaluation) pop() value {
	if len(e.stack) == 0 {
		e.fail(damaged)
		return value{}
	}
	top := e.stack[len(e.stack)-1]
	e.stack = e.stack[:len(e.stack)-1]
	return top
}

// popPlain returns a value that has no type of its own.
func (e *evaluation) popPlain() uint64 {
	top := e.pop()
	if top.typ.size != 0 {
		e.fail(typedArithmetic)
	}
	return top.bits
}

func (e *evaluation) run(ops []operation) {
	for next, steps := 0, 0; next < len(ops) && e.failure == ""; steps++ {
		o := ops[next]
		next++
		switch {
		case steps == maxOperations:
			e.fail(damaged)
		case o.code == opStackValue && next == len(ops):
		case o.code == opBra && e.pop().bits == 0:
		case o.code == opBra || o.code == opSkip:
			next = slices.IndexFunc(ops, func(target operation) bool { return uint64(target.start) == o.operand })
			if next < 0 {
				e.fail(damaged)
			}
		default:
			e.step(o)
		}
	}
}

func (e *evaluation) step(o operation) {
	switch o.code {
	case opNop:
	case opAddr:
		e.push(e.machine.Base() + o.operand)
	case opConstu:
		e.pushTyped(o.operand, o.typ)
	case opBregx, opRegvalType:
		e.pushTyped(e.contents(o.register)+o.operand, o.typ)
	case opFbreg:
		e.push(e.base() + o.operand)
	case opCallFrameCFA:
		cfa, ok := e.machine.CFA()
		if !ok {
			e.fail("the frame's address is not known")
		}
		e.push(cfa)
	case opDerefSize:
		e.pushTyped(e.load(e.popPlain(), o.operand), o.typ)
	case opConvert:
		top := e.pop()
		if top.typ.isFloat() || o.typ.isFloat() {
			e.fail(typedArithmetic)
		}
		e.pushTyped(top.bits, o.typ)
	case opReinterpret:
		e.pushTyped(e.pop().bits, o.typ)
	case opPick, opDrop, opSwap, opRot:
		e.shuffle(o)
	case opPlusUconst:
		e.push(e.popPlain() + o.operand)
	case opNeg:
		e.push(-e.popPlain())
	case opNot:
		e.push(^e.popPlain())
	case opAbs:
		signed := int64(e.popPlain())
		e.push(uint64(max(signed, -signed)))
	default:
		right, left := e.popPlain(), e.popPlain()
		result, ok := arithmetic(o.code, left, right)
		if !ok {
			e.fail(damaged)
		}
		e.push(result)
	}
}

func (t baseType) isFloat() bool { return t.size != 0 && !t.integer }

func (e *evaluation) shuffle(o operation) {
	switch o.code {
	case opDrop:
		e.pop()
	case opSwap:
		top, second := e.pop(), e.pop()
		e.stack = append(e.stack, top, second)
	case opRot:
		top, second, third := e.pop(), e.pop(), e.pop()
		e.stack = append(e.stack, top, third, second)
	case opPick:
		if o.operand >= uint64(len(e.stack)) {
			e.fail(damaged)
			return
		}
		e.stack = append(e.stack, e.stack[len(e.stack)-1-int(o.operand)])
	}
}

func arithmetic(code byte, left, right uint64) (uint64, bool) {
	switch code {
	case opAnd:
		return left & right, true
	case opOr:
		return left | right, true
	case opXor:
		return left ^ right, true
	case opPlus:
		return left + right, true
	case opMinus:
		return left - right, true
	case opMul:
		return left * right, true
	case opDiv:
		return uint64(int64(left) / int64(cmp.Or(right, 1))), right != 0
	case opMod:
		return left % cmp.Or(right, 1), right != 0
	case opShl:
		return left << right, true
	case opShr:
		return left >> right, true
	case opShra:
		return uint64(int64(left) >> right), true
	}
	order := cmp.Compare(int64(left), int64(right))
	holds, ok := map[byte]bool{
		opEq: order == 0, opNe: order != 0, opLt: order < 0, opLe: order <= 0, opGt: order > 0, opGe: order >= 0,
	}[code]
	if holds {
		return 1, ok
	}
	return 0, ok
}

// base returns the frame base: the contents of a register, or the address that its expression gives.
func (e *evaluation) base() uint64 {
	if len(e.frameBase) == 0 {
		e.fail("the function has no frame base here")
		return 0
	}
	if len(e.frameBase) == 1 && e.frameBase[0].code == opRegx {
		return e.contents(e.frameBase[0].register)
	}
	inner := evaluation{machine: e.machine, inCall: e.inCall} // with no base, so that it cannot recur
	place := inner.whole(e.frameBase)
	if place.Kind != variable.AtAddress {
		e.fail(cmp.Or(place.Reason, damaged))
	}
	return uint64(place.Offset)
}

// register translates DWARF's number of a register that still holds what this frame put there.
func (e *evaluation) register(number uint64) xdata.Reg {
	const r8, r15, xmm0, xmm15 = 8, 15, 17, 32
	var reg xdata.Reg
	switch {
	case number < r8:
		reg = [...]xdata.Reg{
			xdata.RAX, xdata.RDX, xdata.RCX, xdata.RBX, xdata.RSI, xdata.RDI, xdata.RBP, xdata.RSP,
		}[number]
	case number <= r15:
		reg = xdata.Reg(number)
	case xmm0 <= number && number <= xmm15:
		reg = xdata.XMM0 + xdata.Reg(number-xmm0)
	default:
		e.fail("it is in a register that the walk does not follow")
	}
	if e.inCall && reg != xdata.RSP && !reg.Nonvolatile() {
		e.fail(fmt.Sprintf("it needs %s, which a call does not preserve", strings.ToLower(reg.String())))
	}
	return reg
}

func (e *evaluation) contents(number uint64) uint64 {
	reg := e.register(number)
	data := e.machine.Register(reg)
	if data == nil {
		e.fail(fmt.Sprintf("it needs %s, which is not known in this frame", strings.ToLower(reg.String())))
	}
	return littleEndian(data)
}

func (e *evaluation) load(address, size uint64) uint64 {
	data := e.machine.Memory(address)
	switch {
	case size == 0 || size > 8:
		e.fail(damaged)
	case uint64(len(data)) < size:
		e.fail(fmt.Sprintf("the dump does not hold the memory at %#x", address))
	default:
		return littleEndian(data[:size])
	}
	return 0
}
