package dwarf

import (
	"debug/dwarf"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// maxOperations bounds both the length of an expression and the steps of its evaluation.
const maxOperations = 1 << 10

// The operations, named as in the standard without DW_OP_.
const (
	opAddr            = 0x03
	opDeref           = 0x06
	opConst1u         = 0x08
	opConst8s         = 0x0f
	opConstu          = 0x10
	opConsts          = 0x11
	opDup             = 0x12
	opDrop            = 0x13
	opOver            = 0x14
	opPick            = 0x15
	opSwap            = 0x16
	opRot             = 0x17
	opAbs             = 0x19
	opAnd             = 0x1a
	opDiv             = 0x1b
	opMinus           = 0x1c
	opMod             = 0x1d
	opMul             = 0x1e
	opNeg             = 0x1f
	opNot             = 0x20
	opOr              = 0x21
	opPlus            = 0x22
	opPlusUconst      = 0x23
	opShl             = 0x24
	opShr             = 0x25
	opShra            = 0x26
	opXor             = 0x27
	opBra             = 0x28
	opEq              = 0x29
	opGe              = 0x2a
	opGt              = 0x2b
	opLe              = 0x2c
	opLt              = 0x2d
	opNe              = 0x2e
	opSkip            = 0x2f
	opLit0            = 0x30
	opReg0            = 0x50
	opBreg0           = 0x70
	opRegx            = 0x90
	opFbreg           = 0x91
	opBregx           = 0x92
	opPiece           = 0x93
	opDerefSize       = 0x94
	opNop             = 0x96
	opFormTLSAddress  = 0x9b
	opCallFrameCFA    = 0x9c
	opBitPiece        = 0x9d
	opImplicitValue   = 0x9e
	opStackValue      = 0x9f
	opImplicitPointer = 0xa0
	opAddrx           = 0xa1
	opEntryValue      = 0xa3
	opConstType       = 0xa4
	opRegvalType      = 0xa5
	opDerefType       = 0xa6
	opConvert         = 0xa8
	opReinterpret     = 0xa9
	opGNUPushTLS      = 0xe0
	opGNUUninit       = 0xf0
	opGNUParameterRef = 0xfa
)

// standardCodes are for the operations that GCC had before DWARF 5 did.
var standardCodes = map[byte]byte{
	opGNUPushTLS: opFormTLSAddress, 0xf2: opImplicitPointer, 0xf3: opEntryValue, 0xf4: opConstType,
	0xf5: opRegvalType, 0xf6: opDerefType, 0xf7: opConvert, 0xf9: opReinterpret,
}

// An operation is a step of an expression. Its short forms are restated as general ones, such as
// lit5 as constu and breg7 as bregx, and it needs nothing more from the file.
type operation struct {
	code     byte
	start    int    // in the expression's bytes
	register uint64 // by DWARF's numbers
	operand  uint64 // an address is an RVA; the target of a branch is a start
	bitSkip  uint64 // the second operand of bit_piece
	bytes    []byte
	typ      baseType
	refusal  string // why it cannot be evaluated
}

// A baseType is the type of a value on the stack. The zero one is an integer as wide as an address.
type baseType struct {
	size             uint64
	integer, hasSign bool
}

func (o operation) readsRegister() bool {
	return o.code == opRegx || o.code == opBregx || o.code == opRegvalType || o.readsFrame()
}

func (o operation) readsFrame() bool {
	const rbp, rsp = 6, 7
	return o.code == opFbreg || o.code == opCallFrameCFA || o.register == rbp || o.register == rsp
}

// readsHighBits reports whether the low bits of the result depend on the high bits of an operand.
func (o operation) readsHighBits() bool {
	compares := opEq <= o.code && o.code <= opNe
	return compares || o.code == opShr || o.code == opShra || o.code == opDiv || o.code == opMod
}

func (u *unit) decode(code []byte) ([]operation, error) {
	var ops []operation
	c := cursor.New(code)
	for c.Len() > 0 {
		if len(ops) == maxOperations {
			return nil, fmt.Errorf("an expression has over %d operations", maxOperations)
		}
		ops = append(ops, u.decodeOne(&c))
	}
	if c.Err() != nil {
		return nil, fmt.Errorf("an expression: %w", c.Err())
	}
	return ops, nil
}

func (u *unit) decodeOne(c *cursor.Cursor) operation {
	o := operation{start: c.Offset()}
	o.code = c.U8()
	if standard, ok := standardCodes[o.code]; ok {
		o.code = standard
	}
	switch code := o.code; {
	case opLit0 <= code && code < opReg0:
		o.code, o.operand = opConstu, uint64(code-opLit0)
	case opReg0 <= code && code < opBreg0:
		o.code, o.register = opRegx, uint64(code-opReg0)
	case opBreg0 <= code && code < opRegx:
		o.code, o.register, o.operand = opBregx, uint64(code-opBreg0), uint64(sleb(c))
	case opConst1u <= code && code <= opConst8s: // 1u, 1s, 2u, 2s and so on
		size := uint64(1) << ((code - opConst1u) / 2)
		o.code, o.operand = opConstu, littleEndian(c.Bytes(size))
		if code%2 == 1 {
			o.operand = uint64(signExtend(o.operand, uint(8*size)))
		}
	case !u.readOperands(c, &o):
		o.refusal = readRefused(c, code, u.header.offsetSize)
	}
	return o
}

// readOperands reports whether the operation is one that can be evaluated.
func (u *unit) readOperands(c *cursor.Cursor, o *operation) bool {
	switch o.code {
	case opAddr:
		u.setAddress(o, c.U64())
	case opAddrx:
		u.setAddress(o, u.indexedAddress(c))
	case opConstu, opPlusUconst:
		o.operand = uleb(c)
	case opConsts:
		o.code, o.operand = opConstu, uint64(sleb(c))
	case opFbreg:
		o.operand = uint64(sleb(c))
	case opRegx:
		o.register = uleb(c)
	case opBregx:
		o.register, o.operand = uleb(c), uint64(sleb(c))
	case opPick, opDerefSize:
		o.operand = uint64(c.U8())
	case opDup, opOver:
		o.code, o.operand = opPick, uint64(o.code-opDup)/2
	case opDeref:
		o.code, o.operand = opDerefSize, 8
	case opBra, opSkip:
		distance := int16(c.U16())
		o.operand = uint64(c.Offset() + int(distance))
	case opPiece:
		o.code, o.operand = opBitPiece, 8*min(uleb(c), maxPieceBits)
	case opBitPiece:
		o.operand, o.bitSkip = uleb(c), uleb(c)
	case opImplicitValue:
		o.bytes = slices.Clone(c.Bytes(uleb(c)))
	case opConstType:
		u.readBaseType(c, o)
		o.code, o.operand = opConstu, littleEndian(c.Bytes(uint64(c.U8())))
	case opRegvalType:
		o.register = uleb(c)
		u.readBaseType(c, o)
	case opDerefType:
		o.code, o.operand = opDerefSize, uint64(c.U8())
		u.readBaseType(c, o)
	case opConvert, opReinterpret:
		u.readBaseType(c, o)
	case opDrop, opSwap, opRot, opNop, opCallFrameCFA, opStackValue:
	default:
		return opAbs <= o.code && o.code <= opNe // arithmetic
	}
	return true
}

// readRefused passes over an operation that cannot be evaluated, and returns the reason.
func readRefused(c *cursor.Cursor, code byte, offsetSize uint64) string {
	const atEntry = "it is known only by what the function was called with"
	switch code {
	case opEntryValue:
		c.Skip(uleb(c))
		return atEntry
	case opGNUParameterRef:
		c.Skip(4)
		return atEntry
	case opImplicitPointer:
		c.Skip(offsetSize)
		sleb(c)
		return "it points to a variable that has no address"
	case opFormTLSAddress:
		return "it is in thread-local storage"
	case opGNUUninit:
		return "it is not initialized"
	}
	c.Skip(uint64(c.Len())) // the length of its operands is not known
	return fmt.Sprintf("its location uses the DWARF operation %#x, which is not supported", code)
}

func (u *unit) setAddress(o *operation, address uint64) {
	o.code, o.operand = opAddr, address-u.container.ImageBase()
	if o.operand == 0 || o.operand >= uint64(u.image.Size()) {
		o.refusal = "the linker left it out"
	}
}

func (u *unit) readBaseType(c *cursor.Cursor, o *operation) {
	offset := uleb(c)
	if offset == 0 {
		return
	}
	e := u.entryAt(u.header.start + dwarf.Offset(offset))
	if e == nil || e.Tag != dwarf.TagBaseType {
		c.Failf("%#x in the unit is not a base type", offset)
		return
	}
	encoding, _ := number(e, dwarf.AttrEncoding)
	o.typ.size, _ = number(e, dwarf.AttrByteSize)
	o.typ.hasSign = encoding == encodingSigned || encoding == encodingSignedChar
	o.typ.integer = o.typ.hasSign || encoding == encodingUnsigned || encoding == encodingUnsignedChar
	if o.typ.size == 0 || o.typ.size > 8 {
		o.refusal = typedArithmetic
	}
}

// littleEndian returns the number in the first 8 bytes, or in as many as there are.
func littleEndian(data []byte) (value uint64) {
	for i, b := range data[:min(len(data), 8)] {
		value |= uint64(b) << (8 * i)
	}
	return value
}
