package flow

import (
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// step applies one instruction to s.
func (a *Analysis) step(s *State, n *Node) {
	if table, ok := s.tableOf(n); ok && n.Op != x86.Lea && n.Op != x86.Nop {
		a.noteData(n, uint32(table))
		a.noteBound(s, n, uint32(table))
	}
	if n.Stores {
		s.blind = s.blind || n.Size >= wordSize // it may be a save in a form that the decoder does not follow
		a.store(s, n, s.address(n), int32(n.Size), value{})
	}
	if n.padsCall {
		s.paddedCalls = min(s.paddedCalls+1, mostPaddedCalls)
	}
	for reg := range Registers(n.Writes) {
		s.assign(n, reg, value{})
	}
	switch n.Op {
	case x86.Move:
		a.move(s, n)
	case x86.MoveImm:
		s.assign(n, n.Dst, value{symbol: constant}.plus(n.Imm))
	case x86.Lea:
		s.assign(n, n.Dst, s.computedAddress(n))
	case x86.AddImm:
		s.assign(n, n.Dst, s.regs[n.Dst].plus(n.Imm))
	case x86.AndImm:
		s.assign(n, n.Dst, a.masked(s.regs[n.Dst], n.Imm))
	case x86.Add:
		s.assign(n, n.Dst, add(s.regs[n.Dst], s.regs[n.Src]))
	case x86.Sub:
		s.subtract(n)
	case x86.Exchange:
		dst, src := s.regs[n.Dst], s.regs[n.Src]
		s.assign(n, n.Dst, src)
		s.assign(n, n.Src, dst)
	case x86.Call, x86.CallVia:
		s.call()
	case x86.Push, x86.Push2, x86.Pop, x86.Pop2, x86.Leave:
		a.useStack(s, n)
	}
}

// noteData records that the code reads at rva. If that was taken for code, a call before it does not return.
func (a *Analysis) noteData(n *Node, rva uint32) {
	a.references[rva] = true
	if !a.spans[n.span].contains(rva) || a.data[rva] || a.assuming {
		return
	}
	a.data[rva] = true
	if a.known(n.span, rva) != none {
		a.restart = true
	}
}

// assign sets a register. An RSP that is computed at run time gets a name, so that slots can count from it.
func (s *State) assign(n *Node, reg xdata.Reg, v value) {
	if reg == xdata.RSP && !v.isAddress() {
		s.forget(s.sp().symbol, lowestOffset, int64(s.sp().offset)) // from here on, it cannot be told what is popped
		v = computedBy(n.index)
		s.forget(v.symbol, lowestOffset, highestOffset) // in a loop, the name stood for another address last time
	}
	if Nonvolatile&(1<<reg) != 0 {
		s.noteWrite(reg, v)
	}
	s.set(reg, v)
}

// masked returns the result of "and rsp, -16", which is known if the caller has aligned the stack.
func (a *Analysis) masked(v value, mask int64) value {
	const alignment = 16
	if !a.TrustAlignment || v.symbol != origin || mask != -alignment {
		return value{}
	}
	return v.plus(-(v.above(frameAddress) & (alignment - 1)))
}

func (s *State) subtract(n *Node) {
	var difference value
	switch size := s.regs[n.Src]; {
	case size.symbol == constant:
		difference = s.regs[n.Dst].plus(-int64(size.offset))
	case size.symbol == probed && n.Dst == xdata.RSP:
		// Every compiler allocates a large frame by "mov eax, size; call __chkstk; sub rsp, rax". That call returns.
		difference = s.regs[n.Dst].plus(-int64(size.offset))
		if s.calls == 1 {
			s.calls = 0
		}
	}
	s.assign(n, n.Dst, difference)
}

// call leaves the volatile registers but RAX as they are. Right code reads
// them after a call only if it knows that they survive, as assembly often does.
func (s *State) call() {
	var result value
	if size := s.regs[xdata.RAX]; size.symbol == constant {
		result = value{probed, size.offset}
	}
	s.set(xdata.RAX, result)
	s.calls = min(s.calls+1, manyCalls)
	s.forget(s.sp().symbol, lowestOffset, int64(s.sp().offset)) // the callee's frame goes there
}

func (a *Analysis) useStack(s *State, n *Node) {
	switch n.Op {
	case x86.Push:
		a.push(s, n, a.operand(s, n))
	case x86.Push2:
		a.push(s, n, s.regs[n.Dst])
		a.push(s, n, s.regs[n.Src])
	case x86.Pop:
		if v := a.pop(s); n.Dst != x86.None {
			s.assign(n, n.Dst, v)
		} else {
			a.store(s, n, s.address(n), wordSize, v)
		}
	case x86.Pop2:
		s.assign(n, n.Dst, a.pop(s))
		s.assign(n, n.Src, a.pop(s))
	case x86.Leave:
		s.assign(n, xdata.RSP, s.regs[xdata.RBP])
		s.assign(n, xdata.RBP, a.pop(s))
	}
}

func (a *Analysis) push(s *State, n *Node, v value) {
	s.set(xdata.RSP, s.sp().plus(-wordSize))
	a.store(s, n, s.sp(), wordSize, v)
}

func (a *Analysis) pop(s *State) value {
	v := a.load(s, s.sp(), wordSize)
	s.set(xdata.RSP, s.sp().plus(wordSize))
	return v
}

// operand returns the 64 bits of Src, or of memory.
func (a *Analysis) operand(s *State, n *Node) value {
	if n.Src != x86.None {
		return s.regs[n.Src]
	}
	if table, ok := s.tableOf(n); ok {
		return value{absolute, table}
	}
	return a.load(s, s.address(n), wordSize)
}

func (a *Analysis) move(s *State, n *Node) {
	v := a.moved(s, n)
	if n.Dst != x86.None {
		s.assign(n, n.Dst, v)
		// 7-Zip's assembly goes on with both: "and rax, -128; mov rsp, rax; mov [rax], rbp".
		if n.Dst == xdata.RSP && n.Src != x86.None && v.symbol == unknown && n.Size == wordSize {
			s.set(n.Src, s.sp())
		}
		return
	}
	if !a.toExit && s.isAddressOfLocal(n.Src, v) {
		v = value{}
	}
	a.store(s, n, s.address(n), int32(n.Size), v)
}

// moved returns the value that a move takes from its source.
func (a *Analysis) moved(s *State, n *Node) value {
	if index, ok := a.movedIndex(s, n); ok {
		return index
	}
	switch {
	case n.Size > wordSize && n.Src != x86.None:
		return s.regs[n.Src]
	case n.Size > wordSize:
		return a.load(s, s.address(n), vectorSize)
	case n.Size == wordSize:
		v := a.operand(s, n)
		if reg, ok := v.register(); ok && reg >= xdata.XMM0 && !a.toExit {
			return value{} // "movq rax, xmm6" saves only half of it
		}
		return v
	case n.Size == elementSize:
		return s.movedElement(n)
	}
	return value{}
}

// movedElement returns the value of a move of 32 bits, which matters only on its way from a jump table.
func (s *State) movedElement(n *Node) value {
	if table, ok := s.tableOf(n); ok && n.Src == x86.None {
		return value{entry32, table}
	}
	// GCC without optimisation: mov eax, [rdx+rax]; cdqe
	if n.Src != x86.None && n.Dst != x86.None && s.regs[n.Src].symbol == entry32 {
		return s.regs[n.Src]
	}
	return value{}
}

// isAddressOfLocal reports whether a register only points at a variable, as in "lea rax, [rsp+0x40];
// mov [rsp+0x20], rax". Compiled code stores many of these, and they would crowd out the slots that matter.
func (s *State) isAddressOfLocal(reg xdata.Reg, v value) bool {
	inFixedFrame := v.symbol == origin && v.offset < 0 && s.sp().symbol == origin
	return inFixedFrame && reg != xdata.RSP && reg != xdata.RBP
}
