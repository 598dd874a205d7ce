package pdb

import "github.com/unwind64/unwind64/xdata"

// A registerPart is some bytes of a register. Its size is 0 if the register is not one that a dump has.
type registerPart struct {
	xdata.Reg
	offset, size uint8
}

// readRegister translates CodeView's number of a register.
func readRegister(number uint16) registerPart {
	// Runs of numbers for registers in the order of their encoding.
	runs := []struct {
		first, count uint16
		registerPart
	}{
		{1, 4, registerPart{xdata.RAX, 0, 1}},
		{5, 4, registerPart{xdata.RAX, 1, 1}},
		{9, 8, registerPart{xdata.RAX, 0, 2}},
		{17, 8, registerPart{xdata.RAX, 0, 4}},
		{154, 8, registerPart{xdata.XMM0, 0, 16}},
		{194, 8, registerPart{xdata.XMM0, 0, 8}},
		{202, 8, registerPart{xdata.XMM0, 8, 8}},
		{252, 8, registerPart{xdata.XMM0 + 8, 0, 16}},
		{292, 8, registerPart{xdata.XMM0 + 8, 0, 8}},
		{300, 8, registerPart{xdata.XMM0 + 8, 8, 8}},
		{324, 2, registerPart{xdata.RSI, 0, 1}},
		{326, 1, registerPart{xdata.RBP, 0, 1}},
		{328, 1, registerPart{xdata.RAX, 0, 8}},
		{329, 1, registerPart{xdata.RBX, 0, 8}},
		{330, 2, registerPart{xdata.RCX, 0, 8}},
		{332, 2, registerPart{xdata.RSI, 0, 8}},
		{334, 1, registerPart{xdata.RBP, 0, 8}},
		{335, 1, registerPart{xdata.RSP, 0, 8}},
		{336, 8, registerPart{xdata.R8, 0, 8}},
		{344, 8, registerPart{xdata.R8, 0, 1}},
		{352, 8, registerPart{xdata.R8, 0, 2}},
		{360, 8, registerPart{xdata.R8, 0, 4}},
	}
	for _, run := range runs {
		if number-run.first < run.count {
			run.Reg += xdata.Reg(number - run.first)
			return run.registerPart
		}
	}
	// Each float of an XMM register has a number too.
	const lowFloats, highFloats, floats = 162, 260, 32
	for half, first := range []uint16{lowFloats, highFloats} {
		if i := number - first; i < floats {
			return registerPart{xdata.XMM0 + xdata.Reg(8*half) + xdata.Reg(i/4), uint8(i % 4 * 4), 4}
		}
	}
	return registerPart{}
}
