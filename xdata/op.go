package xdata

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
	// Offset locates the instruction from the start of its fragment or epilog:
	// its end in versions 1 and 2, and its start in version 3.
	Offset uint16
	Value  uint32
}
