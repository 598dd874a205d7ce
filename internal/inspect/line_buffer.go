package inspect

import (
	"strconv"

	"github.com/unwind64/unwind64/xdata"
)

// A lineBuffer is text under construction. A large table has half a million lines, for which fmt is too slow.
type lineBuffer []byte

func (b lineBuffer) add(s string) lineBuffer { return append(b, s...) }

func (b lineBuffer) hex(n uint32) lineBuffer { return strconv.AppendUint(b.add("0x"), uint64(n), 16) }

func (b lineBuffer) number(n uint32) lineBuffer { return strconv.AppendUint(b, uint64(n), 10) }

func (b lineBuffer) span(f xdata.Function) lineBuffer { return b.hex(f.Begin).add("-").hex(f.End) }

// op adds an operation without its offset, as in "SAVE_NONVOL rbx at 0x30".
func (b lineBuffer) op(op xdata.Op, version uint8) lineBuffer {
	b = b.add(op.Kind.Name(version)).add(" ")
	switch op.Kind {
	case xdata.PushReg:
		return b.add(op.Reg.String())
	case xdata.Push2, xdata.PushConsecutive:
		return b.add(op.Reg.String()).add(", ").add(op.Reg2.String())
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge, xdata.Spare:
		return b.hex(op.Value)
	case xdata.SetFrame, xdata.SetFrameLarge:
		return b.add(op.Reg.String()).add(" = rsp+").hex(op.Value)
	case xdata.MachineFrame:
		if op.Value > 1 {
			return b.add("of type ").number(op.Value)
		}
		return b.add([...]string{"without", "with"}[op.Value]).add(" error code")
	}
	return b.add(op.Reg.String()).add(" at ").hex(op.Value)
}

func (b lineBuffer) ops(indent string, ops []xdata.Op, version uint8) lineBuffer {
	for _, op := range ops {
		b = b.add(indent).add("+").hex(uint32(op.Offset)).add("  ")
		if op.Offset < 0x10 {
			b = b.add(" ")
		}
		b = b.op(op, version).add("\n")
	}
	return b
}
