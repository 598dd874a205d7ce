package xdata

// A Builder's offsets are the ends of instructions before version 3, and their
// starts in it. It does not see the code, so these checks refuse only offsets
// that no code could have. Package verify finds the rest.

// checkStarts refuses ends of instructions in a version 3 prolog or epilog. They
// show as an operation at end, where none of the part's instructions can start.
// The offsets of ops count from begin.
func (b *Builder) checkStarts(part string, ops []Op, begin, end int) {
	if end == begin {
		return // there are no instructions: the operations describe a frame that other code made
	}
	for _, op := range ops {
		// A save may be described after its instruction, as MSVC does for stores to the
		// home space. So may the frame register, once an offset of 0 shows that these are starts.
		mayBeLate := !op.Kind.movesRSP() && (op.Kind != SetFrame || ops[0].Offset == 0)
		if begin+int(op.Offset) == end && !mayBeLate {
			b.failf(end, "%s starts where the %s ends; version 3 takes the start of each instruction, not its end",
				op.Kind.Name(3), part)
		}
	}
}

// checkEnds refuses starts of instructions in a prolog of version 1 or 2. An
// operation at 0 proves nothing alone, since it may describe a frame that other
// code made. There must also be one whose instruction has no room to end so soon.
func (b *Builder) checkEnds(ops []Op) {
	for i := 1; i < len(ops) && ops[0].Offset == 0; i++ {
		room := int(ops[i].Offset) - int(ops[i-1].Offset)
		if room > 0 && room < shortestInstruction(ops[i]) {
			b.failf(int(ops[i].Offset), "%s cannot end so soon after offset %d; "+
				"versions 1 and 2 take the end of each instruction, not its start", ops[i].Kind.Name(1), ops[i-1].Offset)
		}
	}
}

// shortestInstruction returns the fewest bytes of code that must come between an operation and the one before.
func shortestInstruction(op Op) int {
	switch op.Kind {
	case PushReg:
		if op.Reg >= R8 {
			return 2 // it has a REX prefix
		}
	case AllocSmall, AllocLarge, AllocHuge:
		return int(min(op.Value/8, 3)) // "push rax" for each word, or "sub rsp, rax"
	case SetFrame:
		return 3 // mov rbp, rsp
	}
	return 1
}

func (k Kind) movesRSP() bool {
	switch k {
	case PushReg, Push2, PushConsecutive, AllocSmall, AllocLarge, AllocHuge:
		return true
	}
	return false
}
