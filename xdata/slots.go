package xdata

import (
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// This file holds the body of versions 1 and 2: an array of 16-bit slots.

const (
	opEpilog          = 6
	epilogAtEnd       = 1 << 12 // in the first epilog slot
	maxProlog         = 255
	maxEpilogDistance = 4095
)

// slotKinds maps an opcode to its operation in version 1.
var slotKinds = [16]Kind{
	PushReg, AllocLarge, AllocSmall, SetFrame, SaveReg, SaveRegFar,
	LegacySaveXMM, LegacySaveXMMFar, SaveXMM, SaveXMMFar, MachineFrame, SetFrameLarge,
}

func (info *Info) decodeSlots(c *cursor.Cursor, record []byte) {
	nextOpcode := func() uint8 { return record[c.Offset()+1] & 15 }
	if info.Version == 2 {
		var buffer, usual [16]uint16
		run := buffer[:0]
		for c.Len() > 0 && nextOpcode() == opEpilog {
			run = append(run, c.U16())
		}
		info.Epilogs = appendEpilogs(info.Epilogs, run)
		if slots, err := epilogSlots(usual[:0], info.Epilogs); err != nil || !slices.Equal(slots, run) {
			info.Layout.EpilogSlots = append([]uint16(nil), run...)
		}
	}
	for c.Len() > 0 {
		switch opcode := nextOpcode(); {
		case slotKinds[opcode] == 0:
			c.Failf("unknown operation %d", opcode)
		case opcode == opEpilog && info.Version == 2:
			c.Failf("an epilog code follows a prolog code")
		default:
			info.Ops = append(info.Ops, info.decodeSlot(c))
		}
	}
}

func (info *Info) decodeSlot(c *cursor.Cursor) Op {
	slot := c.U16()
	op := Op{Kind: slotKinds[slot>>8&15], Offset: slot & 0xff}
	field := uint8(slot >> 12)
	switch {
	case op.Kind == LegacySaveXMMFar && info.Version == 2:
		op.Kind, op.Unused = Spare, field
	case op.Kind.savesGeneral():
		op.Reg = Reg(field)
	case op.Kind.savesXMM():
		op.Reg = XMM0 + Reg(field)
	case op.Kind == AllocSmall:
		op.Value = 8*uint32(field) + 8
	case op.Kind == SetFrame || op.Kind == SetFrameLarge:
		op.Reg, op.Value, op.Unused = info.FrameReg, info.FrameOffset, field
	case field == 0: // the first form of AllocLarge and MachineFrame
	default:
		if op.Kind == AllocLarge {
			op.Kind = AllocHuge
		} else {
			op.Value = 1
		}
		if field > 1 {
			op.Unused = field
		}
	}
	size := op.Kind.Size(info.Version)
	if c.Len() < size-2 {
		c.Failf("%s needs %d slots, but the count ends after %d", forms[op.Kind].name, size/2, c.Len()/2+1)
	}
	op.decodeOperand(c, size)
	return op
}

// appendEpilogs appends the epilogs that a run of epilog slots describes.
func appendEpilogs(epilogs []Epilog, run []uint16) []Epilog {
	if len(run) == 0 {
		return epilogs
	}
	size := uint32(run[0] & 0xff)
	if run[0]&epilogAtEnd != 0 && size > 0 {
		epilogs = append(epilogs, Epilog{Offset: -int32(size), Size: size})
	}
	for _, slot := range run[1:] {
		distance := slot&0xff | slot>>12<<8
		if distance == 0 {
			break
		}
		epilogs = append(epilogs, Epilog{Offset: -int32(distance), Size: size})
	}
	return epilogs
}

// epilogSlots appends the usual encoding of epilogs to an empty run.
func epilogSlots(run []uint16, epilogs []Epilog) ([]uint16, error) {
	for i, e := range epilogs {
		distance := -int64(e.Offset)
		switch {
		case e.Size < 1 || e.Size > 0xff:
			return nil, fmt.Errorf("epilog %d: its size %d is not from 1 to 255", i, e.Size)
		case e.Size != epilogs[0].Size:
			return nil, fmt.Errorf("epilogs have the sizes %d and %d, but version 2 stores one; "+
				"make them alike, or use version 1", epilogs[0].Size, e.Size)
		case distance <= 0 || len(e.Ops) > 0 || e.ToParent:
			return nil, fmt.Errorf("epilog %d: version 2 takes only a size and a negative offset from the end", i)
		case distance > maxEpilogDistance:
			return nil, fmt.Errorf("an epilog starts %d bytes before the end, over version 2's limit of %d; "+
				"start a chained fragment after it, or use version 1", distance, maxEpilogDistance)
		}
		if i == 0 {
			run = append(run, opEpilog<<8|uint16(e.Size))
			if distance == int64(e.Size) {
				run[0] |= epilogAtEnd
				continue
			}
		}
		run = append(run, opEpilog<<8|uint16(distance&0xff|distance>>8<<12))
	}
	if len(run)%2 != 0 { // unwinders step over these slots in pairs
		run = append(run, opEpilog<<8)
	}
	return run, nil
}

// appendSlots appends the slots to out, which ends in the header.
func (info *Info) appendSlots(out []byte) ([]byte, error) {
	switch {
	case info.PrologSize > maxProlog:
		return nil, fmt.Errorf("the prolog has %d bytes, over the limit of %d; "+
			"shorten it, move saves to a chained fragment, or use version 3", info.PrologSize, maxProlog)
	case info.FrameReg > R15:
		return nil, fmt.Errorf("%s cannot be the frame register; use one up to r15", info.FrameReg)
	case info.FrameOffset%16 != 0 || info.FrameOffset > 240:
		return nil, fmt.Errorf("the frame offset %d is not a multiple of 16 up to 240", info.FrameOffset)
	}
	out[len(out)-1] = byte(info.FrameReg) | byte(info.FrameOffset)
	run := info.Layout.EpilogSlots
	if !info.fitsEpilogSlots() {
		var buffer [16]uint16
		var err error
		run, err = epilogSlots(buffer[:0], info.Epilogs)
		if err != nil {
			return nil, err
		}
	}
	for _, slot := range run {
		out = le.AppendUint16(out, slot)
	}
	for i, op := range info.Ops {
		field, err := info.infoField(op)
		if err != nil {
			return nil, fmt.Errorf("operation %d (%s): %w", i, forms[op.Kind].name, err)
		}
		out = append(out, byte(op.Offset), forms[op.Kind].opcode|field<<4)
		out = op.appendOperand(out, op.Kind.Size(info.Version))
	}
	return out, nil
}

func (info *Info) fitsEpilogSlots() bool {
	run := info.Layout.EpilogSlots
	isOtherSlot := func(slot uint16) bool { return slot>>8&15 != opEpilog }
	if info.Version != 2 || len(run) == 0 || slices.ContainsFunc(run, isOtherSlot) {
		return false
	}
	return slices.EqualFunc(appendEpilogs(nil, run), info.Epilogs, func(a, b Epilog) bool {
		return a.Offset == b.Offset && a.Size == b.Size
	})
}

func (info *Info) infoField(op Op) (uint8, error) {
	switch {
	case op.Offset > maxProlog:
		return 0, fmt.Errorf("the offset %d is over the limit of %d", op.Offset, maxProlog)
	case op.Kind.savesGeneral(), op.Kind.savesXMM():
		return uint8(op.Reg) & 15, nil
	case op.Kind == AllocSmall:
		return uint8(op.Value/8 - 1), nil
	case op.Kind == AllocHuge, op.Kind == MachineFrame && op.Value == 1:
		return max(op.Unused, 1), nil
	case op.Kind == AllocLarge, op.Kind == MachineFrame:
		return 0, nil
	case op.Kind == SetFrame && (op.Reg != info.FrameReg || op.Value != info.FrameOffset):
		return 0, errors.New("its register and offset differ from the header's, which are the ones stored")
	}
	return op.Unused, nil
}
