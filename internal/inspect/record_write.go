package inspect

import (
	"encoding/hex"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/xdata"
)

// flagNames is indexed by the bit.
var flagNames = []string{"EHANDLER", "UHANDLER", "CHAININFO", "LARGE", "RESERVED"}

// WriteEntry writes the fields of a table entry.
func WriteEntry(w *text.JSON, f xdata.Function) {
	w.Hex("begin", uint64(f.Begin))
	w.Hex("end", uint64(f.End))
	w.Hex("unwind_info", uint64(f.UnwindInfo))
}

// WriteRecord writes the fields of a record. If it has a handler, more writes the rest of that object.
func WriteRecord(w *text.JSON, info *xdata.Info, more func()) {
	w.Int("version", int64(info.Version))
	if info.Flags != 0 {
		w.Array("flags", func() {
			for bit, name := range flagNames {
				if info.Flags&(1<<bit) != 0 {
					w.String("", name)
				}
			}
		})
	}
	w.Int("prolog_size", int64(info.PrologSize))
	if info.FrameReg != xdata.RAX {
		w.String("frame_register", info.FrameReg.String())
	}
	if info.FrameReg != xdata.RAX || info.FrameOffset != 0 {
		w.Int("frame_offset", int64(info.FrameOffset))
	}
	writeOps(w, info.Version, info.Ops)
	if len(info.Epilogs) > 0 {
		text.Objects(w, "epilogs", info.Epilogs, func(e *xdata.Epilog) { writeEpilog(w, info.Version, e) })
	}
	if info.HasHandler() {
		w.Object("handler", func() {
			w.Hex("address", uint64(info.Handler))
			more()
		})
	}
	if info.IsChained() {
		w.Object("chained", func() { WriteEntry(w, info.Chained) })
	}
	writeLayout(w, &info.Layout)
}

func writeOps(w *text.JSON, version uint8, ops []xdata.Op) {
	text.Objects(w, "ops", ops, func(op *xdata.Op) {
		w.Int("offset", int64(op.Offset))
		w.String("op", op.Kind.Name(version))
		fields := fieldsOf(op.Kind, version)
		if fields.register {
			w.String("register", op.Reg.String())
		}
		if fields.second {
			w.String("second_register", op.Reg2.String())
		}
		if fields.value != "" {
			w.Int(fields.value, int64(op.Value))
		}
		flag(w, "error_code", op.Kind == xdata.MachineFrame && version < 3 && op.Value == 1)
		flag(w, "wide", op.Kind == xdata.AllocHuge && version < 3 && fitsShortAllocation(op.Value))
		if op.Unused != 0 {
			w.Int("info", int64(op.Unused))
		}
	})
}

func flag(w *text.JSON, key string, set bool) {
	if set {
		w.Bool(key, true)
	}
}

func fitsShortAllocation(size uint32) bool { return size%8 == 0 && size/8 <= 0xffff }

// opFields says which fields an operation has.
type opFields struct {
	register, second bool
	value            string // the key of Op.Value
}

func fieldsOf(kind xdata.Kind, version uint8) opFields {
	switch kind {
	case xdata.PushReg:
		return opFields{register: true}
	case xdata.Push2, xdata.PushConsecutive:
		return opFields{register: true, second: true}
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge:
		return opFields{value: "size"}
	case xdata.SetFrameLarge:
		return opFields{value: "stack_offset"}
	case xdata.Spare:
		return opFields{value: "operand"}
	case xdata.MachineFrame:
		if version == 3 {
			return opFields{value: "frame_type"}
		}
		return opFields{}
	case xdata.SetFrame:
		if version < 3 { // the header has them
			return opFields{}
		}
	}
	return opFields{register: true, value: "stack_offset"}
}

func writeEpilog(w *text.JSON, version uint8, e *xdata.Epilog) {
	w.Int("offset", int64(e.Offset))
	w.Int("size", int64(e.Size))
	if version < 3 {
		return
	}
	writeOps(w, version, e.Ops)
	flag(w, "to_parent", e.ToParent)
	w.Object("layout", func() {
		w.Int("first_op", int64(e.Layout.FirstOp))
		flag(w, "large", e.Layout.Large)
		flag(w, "inherited", e.Layout.Inherited)
		flag(w, "reserved", e.Layout.Reserved)
	})
}

func writeLayout(w *text.JSON, l *xdata.Layout) {
	if l.Pad == 0 && !l.Unpadded && l.EpilogSlots == nil && l.Pool == nil {
		return
	}
	w.Object("layout", func() {
		if l.Pad != 0 {
			w.Int("pad", int64(l.Pad))
		}
		flag(w, "unpadded", l.Unpadded)
		if l.EpilogSlots != nil {
			w.Array("epilog_slots", func() {
				for _, slot := range l.EpilogSlots {
					w.Int("", int64(slot))
				}
			})
		}
		if l.Pool != nil {
			w.String("pool", hex.EncodeToString(l.Pool))
		}
	})
}
