package xdata

import "strconv"

// Reg is a register. The general ones have the numbers that the processor gives them.
type Reg uint8

// The registers. R16+n and XMM0+n name those not listed.
const (
	RAX Reg = iota
	RCX
	RDX
	RBX
	RSP
	RBP
	RSI
	RDI
	R8
	R9
	R10
	R11
	R12
	R13
	R14
	R15
	R16

	R30   Reg = 30
	R31   Reg = 31
	XMM0  Reg = 32
	XMM6  Reg = XMM0 + 6
	XMM15 Reg = XMM0 + 15
)

var regNames = func() (names [XMM15 + 1]string) {
	copy(names[:], []string{"rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi"})
	for r := R8; r <= R31; r++ {
		names[r] = "r" + strconv.Itoa(int(r))
	}
	for r := XMM0; r <= XMM15; r++ {
		names[r] = "xmm" + strconv.Itoa(int(r-XMM0))
	}
	return names
}()

// String returns the name in lower case, such as "rbx" or "xmm6".
func (r Reg) String() string {
	if r > XMM15 {
		return "Reg(" + strconv.Itoa(int(r)) + ")"
	}
	return regNames[r]
}

// Nonvolatile reports whether a function must preserve r for its caller:
// RBX, RBP, RSI, RDI, R12-R15, R30, R31 and XMM6-XMM15.
func (r Reg) Nonvolatile() bool {
	switch r {
	case RBX, RBP, RSI, RDI, R12, R13, R14, R15, R30, R31:
		return true
	}
	return XMM6 <= r && r <= XMM15
}
