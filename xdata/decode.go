package xdata

import (
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

const headerSize = 4

// ErrVersion is the cause of an error about a record whose version is not 1, 2 or 3.
var ErrVersion = errors.New("unknown version")

// Decode replaces info with the record at the start of data, reusing the
// slices that info holds. It returns the record's length up to and including
// the handler address or chained entry; a handler's data starts there.
func (info *Info) Decode(data []byte) (int, error) {
	*info = Info{Ops: info.Ops[:0], Epilogs: info.Epilogs[:0]}
	if len(data) < headerSize {
		return 0, fmt.Errorf("the header is cut short: %d bytes needed, %d there", headerSize, len(data))
	}
	info.Version, info.Flags, info.PrologSize = data[0]&7, Flags(data[0]>>3), uint16(data[1])
	if info.Version < 1 || info.Version > 3 {
		return 0, fmt.Errorf("%w %d; expected 1, 2 or 3", ErrVersion, info.Version)
	}
	slots := int(data[2])
	end := headerSize + 2*slots
	if end > len(data) {
		return 0, fmt.Errorf("the record is cut short: its %d slots need %d bytes, %d there", slots, end, len(data))
	}
	body := cursor.At(data[:end], headerSize)
	if info.Version == 3 {
		info.decodePayload(&body, int(data[3]&31), int(data[3]>>5))
	} else {
		info.FrameReg, info.FrameOffset = Reg(data[3]&15), 16*uint32(data[3]>>4)
		info.decodeSlots(&body, data[:end])
	}
	if err := body.Err(); err != nil {
		return 0, err
	}
	return info.decodeTrailer(data, end)
}

func (info *Info) decodeTrailer(data []byte, start int) (int, error) {
	c := cursor.At(data, uint64(start))
	if start%4 != 0 {
		if c.Len() < 2 && !info.IsChained() && !info.HasHandler() {
			info.Layout.Unpadded = true
			return start, nil
		}
		info.Layout.Pad = c.U16()
	}
	what := "handler address"
	if info.IsChained() {
		what = "chained entry"
		info.Chained, _ = DecodeFunction(c.Bytes(FunctionSize))
	} else if info.HasHandler() {
		info.Handler = c.U32()
	}
	if err := c.Err(); err != nil {
		return 0, fmt.Errorf("the %s %w", what, err)
	}
	return c.Offset(), nil
}

// decodeOperand reads the 16-bit or 32-bit operand of op, which has size bytes in all.
func (op *Op) decodeOperand(c *cursor.Cursor, size int) {
	scale := forms[op.Kind].scale
	switch {
	case scale == 0:
	case size <= 4:
		op.Value = uint32(c.U16()) * scale
	default:
		stored := c.U32()
		op.Value = stored * scale
		if op.Value/scale != stored {
			c.Failf("the operand %#x of %s is too large", stored, forms[op.Kind].name)
		}
	}
}
