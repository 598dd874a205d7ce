package xdata

import (
	"errors"
	"fmt"
)

const maxSlots = 255

// Append appends the record to dst, up to and including the handler address or
// chained entry. It stores each operation in the form that its Kind names, and
// refuses only what the format cannot hold. On an error it returns dst as it was.
func (info *Info) Append(dst []byte) ([]byte, error) {
	if err := info.check(); err != nil {
		return dst, err
	}
	//nolint:gocritic // dst is kept for errors
	out := append(dst, info.Version|byte(info.Flags)<<3, byte(info.PrologSize), 0, 0)
	var err error
	if info.Version == 3 {
		out, err = info.appendPayload(out)
	} else {
		out, err = info.appendSlots(out)
	}
	if err != nil {
		return dst, err
	}
	slots := (len(out) - len(dst) - headerSize) / 2
	if slots > maxSlots {
		return dst, fmt.Errorf("the operations need %d slots, over the limit of %d; move some to a chained fragment",
			slots, maxSlots)
	}
	out[len(dst)+2] = byte(slots)
	if slots%2 != 0 && (!info.Layout.Unpadded || info.IsChained() || info.HasHandler()) {
		out = le.AppendUint16(out, info.Layout.Pad)
	}
	if info.IsChained() {
		out = info.Chained.Append(out)
	} else if info.HasHandler() {
		out = le.AppendUint32(out, info.Handler)
	}
	return out, nil
}

func (info *Info) check() error {
	switch {
	case info.Version < 1 || info.Version > 3:
		return fmt.Errorf("%w %d; expected 1, 2 or 3", ErrVersion, info.Version)
	case info.Flags > 31:
		return fmt.Errorf("the flags %#x do not fit in five bits", uint8(info.Flags))
	case info.Version == 1 && len(info.Epilogs) > 0:
		return errors.New("version 1 cannot describe epilogs; use version 2")
	}
	for i, op := range info.Ops {
		if err := op.check(info.Version); err != nil {
			return fmt.Errorf("operation %d (%s): %w", i, op.Kind.Name(info.Version), err)
		}
	}
	return nil
}

// appendOperand appends the 16-bit or 32-bit operand of op, which has size bytes in all.
func (op Op) appendOperand(dst []byte, size int) []byte {
	switch scale := forms[op.Kind].scale; {
	case scale == 0:
		return dst
	case size <= 4:
		return le.AppendUint16(dst, uint16(op.Value/scale))
	default:
		return le.AppendUint32(dst, op.Value/scale)
	}
}
