package xdata

import "fmt"

// Kind is an operation and its stored form. The values are not the opcodes,
// which differ between versions.
type Kind uint8

// The operations, with the fields of Op that each one uses.
const (
	PushReg          Kind = iota + 1 // PUSH_NONVOL: Reg
	AllocSmall                       // ALLOC_SMALL: Value is the size
	AllocLarge                       // ALLOC_LARGE with a 16-bit operand
	AllocHuge                        // ALLOC_LARGE with a 32-bit operand; ALLOC_HUGE in version 3
	SetFrame                         // SET_FPREG: Reg = RSP + Value; from the header before version 3
	SetFrameLarge                    // CoreCLR's SET_FPREG_LARGE, likewise; not valid on Windows
	SaveReg                          // SAVE_NONVOL: Reg lies at the frame's base + Value
	SaveRegFar                       // SAVE_NONVOL_FAR
	SaveXMM                          // SAVE_XMM128, likewise
	SaveXMMFar                       // SAVE_XMM128_FAR
	MachineFrame                     // PUSH_MACHFRAME: Value is 1 with an error code; in version 3, the frame's type
	Push2                            // version 3 PUSH2: Reg is pushed first, then Reg2
	PushConsecutive                  // version 3 PUSH_CONSECUTIVE_2: the same, and Reg2 is Reg+1
	LegacySaveXMM                    // operation 6 of version 1, which unwinders skip
	LegacySaveXMMFar                 // operation 7 of version 1, likewise
	Spare                            // operation 7 of version 2, which has no meaning
)

// An Op describes one instruction of a prolog or epilog.
type Op struct {
	Kind      Kind
	Reg, Reg2 Reg
	// Unused is the info field of versions 1 and 2 where it has no meaning, or
	// more than the 1 that selects a form. MSVC fills it for SetFrame.
	Unused uint8
	// Offset locates the instruction from the start of its fragment or epilog:
	// its end in versions 1 and 2, and its start in version 3.
	Offset uint16
	Value  uint32
}

// A form is how one kind of operation is stored.
type form struct {
	name   string
	opcode uint8  // versions 1 and 2
	slots  uint8  // versions 1 and 2; zero if they lack the operation
	wod    uint8  // version 3: the fixed bits of the first byte
	mask   uint8  // version 3: which bits are fixed
	bytes  uint8  // version 3; zero if it lacks the operation
	scale  uint32 // the unit of the operand, if there is one
}

var forms = [...]form{
	PushReg:          {name: "PUSH_NONVOL", opcode: 0, slots: 1, wod: 0x04, mask: 0x07, bytes: 1},
	AllocSmall:       {name: "ALLOC_SMALL", opcode: 2, slots: 1, wod: 0x08, mask: 0x0f, bytes: 1},
	AllocLarge:       {name: "ALLOC_LARGE", opcode: 1, slots: 2, wod: 0x02, mask: 0xff, bytes: 3, scale: 8},
	AllocHuge:        {name: "ALLOC_LARGE", opcode: 1, slots: 3, wod: 0x01, mask: 0xff, bytes: 5, scale: 1},
	SetFrame:         {name: "SET_FPREG", opcode: 3, slots: 1, wod: 0x00, mask: 0xff, bytes: 2},
	SetFrameLarge:    {name: "SET_FPREG_LARGE", opcode: 11, slots: 3, scale: 16},
	SaveReg:          {name: "SAVE_NONVOL", opcode: 4, slots: 2, wod: 0x06, mask: 0x07, bytes: 3, scale: 8},
	SaveRegFar:       {name: "SAVE_NONVOL_FAR", opcode: 5, slots: 3, wod: 0x05, mask: 0x07, bytes: 5, scale: 1},
	SaveXMM:          {name: "SAVE_XMM128", opcode: 8, slots: 2, wod: 0x0a, mask: 0x0f, bytes: 3, scale: 16},
	SaveXMMFar:       {name: "SAVE_XMM128_FAR", opcode: 9, slots: 3, wod: 0x09, mask: 0x0f, bytes: 5, scale: 1},
	MachineFrame:     {name: "PUSH_MACHFRAME", opcode: 10, slots: 1, wod: 0x03, mask: 0xff, bytes: 2},
	Push2:            {name: "PUSH2", wod: 0x20, mask: 0x3f, bytes: 2},
	PushConsecutive:  {name: "PUSH_CONSECUTIVE_2", wod: 0x07, mask: 0x07, bytes: 1},
	LegacySaveXMM:    {name: "SAVE_XMM", opcode: 6, slots: 2, scale: 8},
	LegacySaveXMMFar: {name: "SAVE_XMM_FAR", opcode: 7, slots: 3, scale: 1},
	Spare:            {name: "SPARE_CODE", opcode: 7, slots: 3, scale: 1},
}

// Name returns what the specification of a version calls the operation, such as "PUSH_NONVOL".
func (k Kind) Name(version uint8) string {
	switch {
	case k == 0 || k > Spare:
		return fmt.Sprintf("Kind(%d)", k)
	case version == 3 && k == PushReg:
		return "PUSH"
	case version == 3 && k == AllocHuge:
		return "ALLOC_HUGE"
	case version == 3 && k == MachineFrame:
		return "PUSH_CANONICAL_FRAME"
	}
	return forms[k].name
}

// Size returns the bytes that the operation takes in a version, or 0 if that version lacks it.
func (k Kind) Size(version uint8) int {
	switch {
	case k > Spare:
		return 0
	case version == 3:
		return int(forms[k].bytes)
	case version == 1 && k == Spare, version == 2 && (k == LegacySaveXMM || k == LegacySaveXMMFar):
		return 0
	}
	return 2 * int(forms[k].slots)
}

func (k Kind) savesXMM() bool {
	return k == SaveXMM || k == SaveXMMFar || k == LegacySaveXMM || k == LegacySaveXMMFar
}

func (k Kind) savesGeneral() bool {
	return k == PushReg || k == SaveReg || k == SaveRegFar || k == Push2 || k == PushConsecutive
}

// check reports why a version cannot store op.
func (op Op) check(version uint8) error {
	size := op.Kind.Size(version)
	if size == 0 {
		return fmt.Errorf("version %d has no such operation", version)
	}
	if err := op.checkRegisters(version); err != nil {
		return err
	}
	const maxSmall, maxFrameOffset = 128, 240
	scale, limit := forms[op.Kind].scale, uint32(1<<32-1)
	switch {
	case op.Unused > 15:
		return fmt.Errorf("the info field %d does not fit in four bits", op.Unused)
	case op.Kind == AllocSmall && op.Value == 0:
		return fmt.Errorf("the size must be from 8 to %d", maxSmall)
	case op.Kind == AllocSmall:
		scale, limit = 8, maxSmall
	case op.Kind == SetFrame:
		scale, limit = 16, maxFrameOffset
	case op.Kind == MachineFrame && version == 3:
		limit = 0xff
	case op.Kind == MachineFrame:
		limit = 1
	case scale > 0 && size <= 4:
		limit = 0xffff * scale
	}
	if scale > 1 && op.Value%scale != 0 {
		return fmt.Errorf("%d is not a multiple of %d", op.Value, scale)
	}
	if op.Value > limit {
		return fmt.Errorf("%d is over the limit of %d for this form", op.Value, limit)
	}
	return nil
}

func (op Op) checkRegisters(version uint8) error {
	switch {
	case op.Kind.savesXMM() && (op.Reg < XMM0 || op.Reg > XMM15):
		return fmt.Errorf("%s is not one of xmm0 to xmm15", op.Reg)
	case op.Kind == SetFrame && op.Reg > R15:
		return fmt.Errorf("%s cannot be the frame register; use one up to r15", op.Reg)
	case !op.Kind.savesGeneral():
	case max(op.Reg, op.Reg2) > R31:
		return fmt.Errorf("%s is not a general register", max(op.Reg, op.Reg2))
	case op.Reg > R15 && version < 3:
		return fmt.Errorf("%s does not exist before version 3; use version 3, or a register up to r15", op.Reg)
	case op.Kind == PushConsecutive && op.Reg2 != op.Reg+1:
		return fmt.Errorf("%s does not follow %s; use PUSH2", op.Reg2, op.Reg)
	}
	return nil
}
