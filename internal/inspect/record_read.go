package inspect

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/xdata"
)

// An address is a hexadecimal string, or a number.
type address uint32

func (a *address) UnmarshalJSON(raw []byte) error {
	digits, base := strings.TrimSpace(strings.Trim(string(raw), `"`)), 10
	if raw[0] == '"' {
		digits, base = strings.TrimPrefix(strings.ToLower(digits), "0x"), 16
	}
	n, err := strconv.ParseUint(digits, base, 32)
	*a = address(n)
	if err != nil {
		return fmt.Errorf(`%.40s is not a 32-bit address such as "0x1000"`, raw)
	}
	return nil
}

type entry struct {
	Begin, End address
	UnwindInfo address `json:"unwind_info"`
}

// ignored stands for what dump adds for people.
type ignored = json.RawMessage

type function struct {
	entry
	Name, Section, Indirect ignored
	Error                   string

	Version       *uint8
	Flags         []string
	PrologSize    uint16 `json:"prolog_size"`
	FrameRegister string `json:"frame_register"`
	FrameOffset   uint32 `json:"frame_offset"`
	Ops           []operation
	Epilogs       []epilog
	Handler       json.RawMessage
	Chained       *entry
	Layout        struct {
		Pad         uint16
		Unpadded    bool
		EpilogSlots []uint16 `json:"epilog_slots"`
		Pool        *string
	}
}

type operation struct {
	Offset         uint16
	Op             string
	Register       string
	SecondRegister string `json:"second_register"`
	Size, Operand  *uint32
	StackOffset    *uint32 `json:"stack_offset"`
	FrameType      *uint32 `json:"frame_type"`
	ErrorCode      bool    `json:"error_code"`
	Wide           bool
	Info           uint8
}

type epilog struct {
	Offset   int32
	Size     uint32
	Ops      []operation
	ToParent bool `json:"to_parent"`
	Layout   struct {
		FirstOp                    uint16 `json:"first_op"`
		Large, Inherited, Reserved bool
	}
}

func readFunction(raw []byte) (*xdata.Info, error) {
	var f function
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields() // a misspelt edit must not pass for none
	err := decoder.Decode(&f)
	switch {
	case err != nil:
		return nil, text.JSONError(raw, err)
	case f.Error != "":
		return nil, fmt.Errorf("it has no record: %s", f.Error)
	case f.Version == nil:
		return nil, errors.New(`it has no "version"`)
	}
	info := &xdata.Info{
		Version: *f.Version, PrologSize: f.PrologSize, FrameOffset: f.FrameOffset,
		Layout: xdata.Layout{Pad: f.Layout.Pad, Unpadded: f.Layout.Unpadded, EpilogSlots: f.Layout.EpilogSlots},
	}
	return info, errors.Join(f.readTrailer(info), f.readBody(info))
}

// readTrailer lets the presence of a handler or a chain decide over the flags.
func (f *function) readTrailer(info *xdata.Info) error {
	const passes = xdata.FlagExceptionHandler | xdata.FlagUnwindHandler
	for _, name := range f.Flags {
		bit := slices.Index(flagNames, strings.ToUpper(name))
		if bit < 0 {
			return fmt.Errorf("unknown flag %q; expected one of %s", name, strings.Join(flagNames, ", "))
		}
		info.Flags |= 1 << bit
	}
	var handler *struct{ Address *address }
	if f.Handler != nil {
		if err := json.Unmarshal(f.Handler, &handler); err != nil || (handler != nil && handler.Address == nil) {
			return errors.New(`the handler needs an "address" such as "0x1000"`)
		}
	}
	info.Flags &^= xdata.FlagChained
	switch {
	case f.Chained != nil && handler != nil:
		return errors.New("a chained record cannot have a handler; give it to the primary record")
	case f.Chained != nil:
		info.Flags |= xdata.FlagChained
		info.Chained = xdata.Function{
			Begin: uint32(f.Chained.Begin), End: uint32(f.Chained.End), UnwindInfo: uint32(f.Chained.UnwindInfo),
		}
	case handler == nil:
		info.Flags &^= passes
	default:
		info.Handler = uint32(*handler.Address)
		if info.Flags&passes == 0 {
			info.Flags |= passes
		}
	}
	return nil
}

func (f *function) readBody(info *xdata.Info) (err error) {
	if f.FrameRegister != "" {
		info.FrameReg, err = register(f.FrameRegister)
		if err != nil {
			return err
		}
	}
	if f.Layout.Pool != nil {
		info.Layout.Pool, err = hex.DecodeString(*f.Layout.Pool)
		if err != nil {
			return fmt.Errorf(`"pool" cannot be %.40q; expected two hexadecimal digits for each byte`, *f.Layout.Pool)
		}
	}
	info.Ops, err = readOps(info, f.Ops)
	if err != nil {
		return err
	}
	for i, e := range f.Epilogs {
		ops, err := readOps(info, e.Ops)
		if err != nil {
			return fmt.Errorf("epilog %d: %w", i, err)
		}
		info.Epilogs = append(info.Epilogs, xdata.Epilog{
			Offset: e.Offset, Size: e.Size, Ops: ops, ToParent: e.ToParent, Layout: xdata.EpilogLayout(e.Layout),
		})
	}
	return nil
}

func register(name string) (xdata.Reg, error) {
	for reg := range xdata.XMM15 + 1 {
		if strings.EqualFold(strings.TrimSpace(name), reg.String()) {
			return reg, nil
		}
	}
	return 0, fmt.Errorf("%q is not the name of a register", name)
}

func readOps(info *xdata.Info, list []operation) ([]xdata.Op, error) {
	ops := make([]xdata.Op, len(list))
	for i := range list {
		if err := list[i].read(info, &ops[i]); err != nil {
			return nil, fmt.Errorf("operation %d (%s): %w", i, list[i].Op, err)
		}
	}
	return ops, nil
}

func kindNamed(name string) (xdata.Kind, bool) {
	name = strings.TrimPrefix(strings.ToUpper(strings.TrimSpace(name)), "UWOP_")
	for kind := xdata.PushReg; kind <= xdata.Spare; kind++ {
		if name == kind.Name(1) || name == kind.Name(3) {
			return kind, true
		}
	}
	return 0, false
}

func (o *operation) read(info *xdata.Info, op *xdata.Op) (err error) {
	kind, ok := kindNamed(o.Op)
	if !ok {
		return errors.New("there is no such operation")
	}
	*op = xdata.Op{Kind: kind, Offset: o.Offset, Unused: o.Info}
	fields := fieldsOf(kind, info.Version)
	if (kind == xdata.SetFrame && info.Version < 3) || kind == xdata.SetFrameLarge {
		// Where the operation repeats the header, encoding requires them to agree.
		op.Reg, op.Value, fields.register = info.FrameReg, info.FrameOffset, o.Register != ""
		if o.StackOffset != nil {
			fields.value = "stack_offset"
		}
	}
	if fields.register {
		op.Reg, err = register(o.Register)
	}
	if fields.second && err == nil {
		op.Reg2, err = register(o.SecondRegister)
	}
	if fields.value != "" {
		value := map[string]*uint32{
			"size": o.Size, "stack_offset": o.StackOffset, "operand": o.Operand, "frame_type": o.FrameType,
		}[fields.value]
		if value == nil {
			return fmt.Errorf("it has no %q", fields.value)
		}
		op.Value = *value
	}
	if kind == xdata.MachineFrame && o.ErrorCode {
		op.Value = 1
	}
	if kind == xdata.AllocLarge && info.Version < 3 && (o.Wide || !fitsShortAllocation(op.Value)) {
		op.Kind = xdata.AllocHuge
	}
	return err
}
