package variable

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"strconv"
)

// scalar returns a number, a truth value or an enumerator as text, or else the reason.
func scalar(t *Type, o object) (value, reason string) {
	isInteger := t.Kind == Signed || t.Kind == Unsigned
	switch {
	case t.Kind == Opaque && t.Size == 0:
		return "", unknownType
	case t.Kind == Opaque:
		return "", unsupported
	case isInteger && t.Size == 16:
		return wideInteger(t, o)
	}
	n, reason := o.number(t.Size)
	if reason != "" {
		return "", reason
	}
	switch {
	case t.Kind == Float:
		return float(n, t.Size)
	case t.Kind == Bool && n <= 1: // any other byte is shown as the number that it is
		return strconv.FormatBool(n == 1), ""
	case t.Kind == Enum && t.Enumerators != nil:
		unused := 64 - 8*t.Size
		for _, e := range t.Enumerators() {
			if e.Value<<unused == n<<unused {
				return e.Name, ""
			}
		}
	}
	if t.signed() {
		return strconv.FormatInt(extendSign(n, 8*t.Size), 10), ""
	}
	return strconv.FormatUint(n, 10), ""
}

func (t *Type) signed() bool { return t.Kind == Signed || t.IsSigned }

func extendSign(n, bits uint64) int64 { return int64(n<<(64-bits)) >> (64 - bits) }

func wideInteger(t *Type, o object) (value, reason string) {
	data, reason := o(0, t.Size)
	if reason != "" {
		return "", reason
	}
	data = slices.Clone(data)
	slices.Reverse(data)
	n := new(big.Int).SetBytes(data)
	if t.signed() && data[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*t.Size)))
	}
	return n.String(), ""
}

// float returns the fewest digits that give the same number back, with an exponent only if it is very large or small.
func float(bits, size uint64) (value, reason string) {
	var f float64
	switch size {
	case 4:
		f = float64(math.Float32frombits(uint32(bits)))
	case 8:
		f = math.Float64frombits(bits)
	default:
		return "", unsupported
	}
	format := byte('g')
	if math.Abs(f) >= 1 && math.Abs(f) < 1e16 {
		format = 'f'
	}
	return strconv.FormatFloat(f, format, -1, int(8*size)), ""
}

// within returns the bytes of a member of a struct. A bit field is widened to its type.
func (m *Member) within(parent object) object {
	o := parent.from(m.Offset)
	if m.BitSize == 0 || m.Type == nil {
		return o
	}
	shift, bits := uint64(m.BitOffset%8), uint64(m.BitSize)
	n, reason := o.from(uint64(m.BitOffset / 8)).number((shift + bits + 7) / 8)
	if reason != "" {
		return missing(reason)
	}
	n = n >> shift << (64 - bits) >> (64 - bits)
	if m.Type.signed() {
		n = uint64(extendSign(n, bits))
	}
	return holding(binary.LittleEndian.AppendUint64(nil, n))
}

// ScalarAt returns the size of the smallest scalar that starts at an offset in a type, or 0 if there is none.
func (t *Type) ScalarAt(offset uint64) uint64 {
	work := maxValues
	return t.scalarAt(offset, &work)
}

func (t *Type) scalarAt(offset uint64, work *int) (size uint64) {
	*work--
	switch {
	case t == nil, *work < 0, offset >= t.Size:
		return 0
	case t.Kind == Array:
		element := t.Target()
		if element == nil || element.Size == 0 {
			return 0
		}
		return element.scalarAt(offset%element.Size, work)
	case t.Kind != Struct && offset == 0:
		return t.Size
	}
	for _, m := range t.Fields() {
		if m.Type == nil || offset < m.Offset || offset-m.Offset >= m.Type.Size {
			continue
		}
		found := m.Type.scalarAt(offset-m.Offset, work)
		if found != 0 && (size == 0 || found < size) {
			size = found
		}
	}
	return size
}
