package xdata

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// This file holds the body of version 3: offsets, epilog descriptors and a pool of operations.

const (
	maxPayloadOps = 31
	maxEpilogs    = 7

	descriptorToParent = 1
	descriptorLarge    = 2
	descriptorReserved = 4
)

func (info *Info) decodePayload(c *cursor.Cursor, ops, epilogs int) {
	large := info.Flags&FlagLarge != 0
	if large {
		info.PrologSize |= uint16(c.U8()) << 8
	}
	for range ops {
		info.Ops = append(info.Ops, Op{Offset: decodeOffset(c, large)})
	}
	for i := 0; i < epilogs && c.Err() == nil; i++ {
		info.Epilogs = append(info.Epilogs, info.decodeDescriptor(c))
	}
	pool := uint64(c.Offset())
	info.Layout.Pool = append([]byte{}, c.Bytes(uint64(c.Len()))...)
	c.MoveTo(pool)
	decodeWODs(c, info.Ops)
	for _, e := range info.Epilogs {
		if !e.Layout.Inherited {
			c.MoveTo(pool + uint64(e.Layout.FirstOp))
			decodeWODs(c, e.Ops)
		}
	}
}

func decodeOffset(c *cursor.Cursor, large bool) uint16 {
	if large {
		return c.U16()
	}
	return uint16(c.U8())
}

// decodeDescriptor reads an epilog whose operations have their offsets only.
func (info *Info) decodeDescriptor(c *cursor.Cursor) Epilog {
	flags := c.U8()
	e := Epilog{Offset: int32(int16(c.U16())), ToParent: flags&descriptorToParent != 0}
	e.Layout = EpilogLayout{
		Large:     flags&descriptorLarge != 0,
		Reserved:  flags&descriptorReserved != 0,
		Inherited: flags>>3 == 0,
	}
	if n := len(info.Epilogs); n > 0 {
		previous := &info.Epilogs[n-1]
		e.Offset += previous.Offset
		if (e.Offset < 0) != (previous.Offset < 0) {
			c.Failf("epilog %d lies outside the fragment", n)
		}
		if e.Layout.Inherited {
			e.Size, e.Ops, e.Layout.FirstOp = previous.Size, previous.Ops, previous.Layout.FirstOp
			return e
		}
	} else if e.Layout.Inherited {
		c.Failf("the first epilog has no operations, and none to inherit")
	}
	e.Layout.FirstOp = c.U16()
	e.Size = uint32(decodeOffset(c, e.Layout.Large)) + 1
	e.Ops = make([]Op, flags>>3)
	for i := range e.Ops {
		e.Ops[i].Offset = decodeOffset(c, e.Layout.Large)
	}
	return e
}

func decodeWODs(c *cursor.Cursor, ops []Op) {
	for i := range ops {
		op, first := &ops[i], c.U8()
		kind := slices.IndexFunc(forms[:], func(f form) bool { return f.bytes > 0 && first&f.mask == f.wod })
		if kind < 0 || first == 0xff { // 0xff would push R31 and the register after it
			c.Failf("unknown operation %#02x", first)
			return
		}
		op.Kind = Kind(kind)
		switch op.Kind {
		case PushReg, SaveReg, SaveRegFar:
			op.Reg = Reg(first >> 3)
		case PushConsecutive:
			op.Reg, op.Reg2 = Reg(first>>3), Reg(first>>3)+1
		case Push2:
			word := uint16(c.U8())<<8 | uint16(first)
			op.Reg, op.Reg2 = Reg(word>>6&31), Reg(word>>11)
		case SaveXMM, SaveXMMFar:
			op.Reg = XMM0 + Reg(first>>4)
		case AllocSmall:
			op.Value = 8*uint32(first>>4) + 8
		case SetFrame:
			second := c.U8()
			op.Reg, op.Value = Reg(second&15), uint32(second&0xf0)
		case MachineFrame:
			op.Value = uint32(c.U8())
		}
		op.decodeOperand(c, op.Kind.Size(3))
	}
}

func appendWODs(dst []byte, ops []Op) []byte {
	for _, op := range ops {
		switch first := forms[op.Kind].wod; op.Kind {
		case PushReg, SaveReg, SaveRegFar, PushConsecutive:
			dst = append(dst, first|byte(op.Reg)<<3)
		case Push2:
			dst = le.AppendUint16(dst, uint16(first)|uint16(op.Reg)<<6|uint16(op.Reg2)<<11)
		case SaveXMM, SaveXMMFar:
			dst = append(dst, first|byte(op.Reg-XMM0)<<4)
		case AllocSmall:
			dst = append(dst, first|byte(op.Value/8-1)<<4)
		case SetFrame:
			dst = append(dst, first, byte(op.Reg)|byte(op.Value))
		case MachineFrame:
			dst = append(dst, first, byte(op.Value))
		default:
			dst = append(dst, first)
		}
		dst = op.appendOperand(dst, op.Kind.Size(3))
	}
	return dst
}

// appendPayload appends the payload to out, which ends in the header.
func (info *Info) appendPayload(out []byte) ([]byte, error) {
	if err := info.checkPayload(); err != nil {
		return nil, err
	}
	header := len(out) - headerSize
	out[header+3] = byte(len(info.Ops) | len(info.Epilogs)<<5)
	large := info.Flags&FlagLarge != 0 || needsLarge(uint32(info.PrologSize), info.Ops)
	if large {
		out[header] |= byte(FlagLarge) << 3
		out = append(out, byte(info.PrologSize>>8))
	}
	for _, op := range info.Ops {
		out = appendOffset(out, op.Offset, large)
	}
	var buffer [2 * maxSlots]byte
	pool, stored := info.Layout.Pool, info.fitsPool()
	if !stored {
		pool = appendWODs(buffer[:0], info.Ops)
	}
	previous := int32(0)
	for i, e := range info.Epilogs {
		if !stored {
			e.Layout, pool = info.placeEpilog(i, pool)
		}
		delta := int64(e.Offset) - int64(previous)
		if delta < math.MinInt16 || delta > math.MaxInt16 {
			return nil, fmt.Errorf("epilog %d is %d bytes from the point before it, over the limit of %d; "+
				"start a chained fragment", i, max(delta, -delta), math.MaxInt16)
		}
		out, previous = e.appendDescriptor(out, int16(delta)), e.Offset
	}
	out = append(out, pool...)
	if (len(out)-header)%2 != 0 {
		out = append(out, 0)
	}
	return out, nil
}

func (info *Info) checkPayload() error {
	switch {
	case len(info.Ops) > maxPayloadOps:
		return fmt.Errorf("the prolog has %d operations, over the limit of %d; move some to a chained fragment",
			len(info.Ops), maxPayloadOps)
	case len(info.Epilogs) > maxEpilogs:
		return fmt.Errorf("there are %d epilogs, over the limit of %d; start a chained fragment",
			len(info.Epilogs), maxEpilogs)
	case info.FrameReg != 0 || info.FrameOffset != 0:
		return errors.New("version 3 has no frame register in its header; give it in SET_FPREG")
	}
	for i, e := range info.Epilogs {
		switch {
		case len(e.Ops) < 1 || len(e.Ops) > maxPayloadOps:
			return fmt.Errorf("epilog %d has %d operations; version 3 takes from 1 to %d", i, len(e.Ops), maxPayloadOps)
		case e.Size < 1 || e.Size > 1<<16:
			return fmt.Errorf("epilog %d: its size %d is not from 1 to %d", i, e.Size, 1<<16)
		case e.Offset < 0 != (info.Epilogs[0].Offset < 0):
			return fmt.Errorf("epilog %d: all offsets must count from the same end of the fragment", i)
		}
		for j, op := range e.Ops {
			if err := op.check(3); err != nil {
				return fmt.Errorf("epilog %d, operation %d (%s): %w", i, j, op.Kind.Name(3), err)
			}
		}
	}
	return nil
}

// fitsPool reports whether the stored layout still describes the operations.
func (info *Info) fitsPool() bool {
	pool := info.Layout.Pool
	holds := func(at uint16, ops []Op) bool {
		return int(at) <= len(pool) && bytes.HasPrefix(pool[at:], appendWODs(nil, ops))
	}
	if pool == nil || !holds(0, info.Ops) {
		return false
	}
	for i, e := range info.Epilogs {
		if e.Layout.Inherited && !info.repeatsEpilog(i) {
			return false
		}
		if !e.Layout.Inherited && !holds(e.Layout.FirstOp, e.Ops) {
			return false
		}
	}
	return true
}

func (info *Info) repeatsEpilog(i int) bool {
	if i == 0 {
		return false
	}
	e, previous := &info.Epilogs[i], &info.Epilogs[i-1]
	return e.Size == previous.Size && slices.Equal(e.Ops, previous.Ops)
}

// placeEpilog finds the shortest way to store an epilog, adding to the pool if it must.
func (info *Info) placeEpilog(i int, pool []byte) (EpilogLayout, []byte) {
	e := &info.Epilogs[i]
	if info.repeatsEpilog(i) && e.ToParent == info.Epilogs[i-1].ToParent {
		return EpilogLayout{Inherited: true, Large: needsLarge(e.Size-1, e.Ops)}, pool
	}
	grown := appendWODs(pool, e.Ops)
	wods := grown[len(pool):]
	first := bytes.Index(grown, wods)
	return EpilogLayout{FirstOp: uint16(first)}, grown[:max(len(pool), first+len(wods))]
}

func (e *Epilog) appendDescriptor(out []byte, delta int16) []byte {
	large := e.Layout.Large || (!e.Layout.Inherited && needsLarge(e.Size-1, e.Ops))
	var flags byte
	if e.ToParent {
		flags |= descriptorToParent
	}
	if large {
		flags |= descriptorLarge
	}
	if e.Layout.Reserved {
		flags |= descriptorReserved
	}
	if e.Layout.Inherited {
		return le.AppendUint16(append(out, flags), uint16(delta))
	}
	out = le.AppendUint16(append(out, flags|byte(len(e.Ops))<<3), uint16(delta))
	out = appendOffset(le.AppendUint16(out, e.Layout.FirstOp), uint16(e.Size-1), large)
	for _, op := range e.Ops {
		out = appendOffset(out, op.Offset, large)
	}
	return out
}

func needsLarge(last uint32, ops []Op) bool {
	return last > 0xff || slices.ContainsFunc(ops, func(op Op) bool { return op.Offset > 0xff })
}

func appendOffset(out []byte, offset uint16, large bool) []byte {
	if large {
		return le.AppendUint16(out, offset)
	}
	return append(out, byte(offset))
}
