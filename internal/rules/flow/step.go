package flow

import (
	"math"
	"math/bits"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// step applies one instruction to s.
func (a *Analysis) step(s *State, n *Node) {
	if n.Mem.Known && n.Mem.Index != x86.None && n.Op != x86.Lea && n.Op != x86.Nop {
		if table, ok := s.tableOf(n); ok {
			a.noteData(n, uint32(table))
		}
	}
	if n.Stores {
		a.store(s, s.address(n), int32(n.Size), value{})
	}
	for mask := n.Writes; mask != 0; mask &= mask - 1 {
		a.assign(s, n, xdata.Reg(bits.TrailingZeros64(mask)), value{})
	}
	switch n.Op {
	case x86.Move:
		a.move(s, n)
	case x86.MoveImm:
		a.assign(s, n, n.Dst, value{symbol: constant}.plus(n.Imm))
	case x86.Lea:
		a.assign(s, n, n.Dst, s.address(n))
	case x86.AddImm:
		a.assign(s, n, n.Dst, s.regs[n.Dst].plus(n.Imm))
	case x86.AndImm:
		var aligned value
		if v := s.regs[n.Dst]; a.TrustAlignment && v.symbol == origin && n.Imm == -16 {
			aligned = v.plus(-int64((v.offset + 8) & 15))
		}
		a.assign(s, n, n.Dst, aligned)
	case x86.Add:
		a.assign(s, n, n.Dst, add(s.regs[n.Dst], s.regs[n.Src]))
	case x86.Sub:
		var difference value
		if size := s.regs[n.Src]; size.symbol == constant || size.symbol == probed && n.Dst == xdata.RSP {
			difference = s.regs[n.Dst].plus(-int64(size.offset))
		}
		a.assign(s, n, n.Dst, difference)
	case x86.Exchange:
		dst, src := s.regs[n.Dst], s.regs[n.Src]
		a.assign(s, n, n.Dst, src)
		a.assign(s, n, n.Src, dst)
	case x86.Call, x86.CallVia:
		s.call()
	case x86.Push, x86.Push2, x86.Pop, x86.Pop2, x86.Leave:
		a.useStack(s, n)
	}
}

// noteData records that the code reads at rva. If that was taken for code, a call before it does not return.
func (a *Analysis) noteData(n *Node, rva uint32) {
	a.references[rva] = true
	if a.spans[n.span].contains(rva) && !a.data[rva] && !a.assuming {
		a.data[rva] = true
		a.restart = a.restart || a.known(n.span, rva) != none
	}
}

// assign sets a register. An RSP that is computed at run time gets a name, so that slots can count from it.
func (a *Analysis) assign(s *State, n *Node, reg xdata.Reg, v value) {
	if reg == xdata.RSP && !v.isAddress() {
		v = value{symbol: ^symbol(n.index)}
		s.forget(v.symbol, math.MinInt64, math.MaxInt64)
	}
	s.set(reg, v)
}

// call leaves the volatile registers but RAX as they are. Right code reads
// them after a call only if it knows that they survive, as assembly often does.
func (s *State) call() {
	var result value
	if size := s.regs[xdata.RAX]; size.symbol == constant {
		result = value{probed, size.offset}
	}
	s.set(xdata.RAX, result)
	s.called = true
	s.forget(s.sp().symbol, math.MinInt64, int64(s.sp().offset))
}

func (a *Analysis) useStack(s *State, n *Node) {
	switch n.Op {
	case x86.Push2:
		a.push(s, s.regs[n.Dst])
		fallthrough
	case x86.Push:
		a.push(s, a.operand(s, n))
	case x86.Pop2:
		a.assign(s, n, n.Dst, a.pop(s))
		a.assign(s, n, n.Src, a.pop(s))
	case x86.Leave:
		a.assign(s, n, xdata.RSP, s.regs[xdata.RBP])
		s.set(xdata.RBP, a.pop(s))
	case x86.Pop:
		if v := a.pop(s); n.Dst != x86.None {
			a.assign(s, n, n.Dst, v)
		} else {
			a.store(s, s.address(n), 8, v)
		}
	}
}

func (a *Analysis) push(s *State, v value) {
	s.set(xdata.RSP, s.sp().plus(-8))
	a.store(s, s.sp(), 8, v)
}

func (a *Analysis) pop(s *State) value {
	v := a.load(s, s.sp(), 8)
	s.set(xdata.RSP, s.sp().plus(8))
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
	return a.load(s, s.address(n), 8)
}

func (a *Analysis) move(s *State, n *Node) {
	var v value
	switch {
	case n.Size == 8:
		v = a.operand(s, n)
		if reg, ok := v.register(); ok && reg >= xdata.XMM0 && !a.toExit {
			v = value{} // half of a vector
		}
	case n.Size > 8 && n.Src != x86.None:
		v = s.regs[n.Src]
	case n.Size > 8:
		v = a.load(s, s.address(n), 16)
	case n.Size != 4:
	case n.Src == x86.None:
		if table, ok := s.tableOf(n); ok {
			v = value{entry32, table}
		}
	case n.Dst != x86.None && s.regs[n.Src].symbol == entry32:
		v = s.regs[n.Src]
	}
	if n.Dst != x86.None {
		a.assign(s, n, n.Dst, v)
		return
	}
	// Compiled code stores many addresses of locals. Only copies of a frame's own addresses matter.
	if v.symbol == origin && v.offset < 0 && n.Src != xdata.RSP && n.Src != xdata.RBP && s.sp().symbol == origin && !a.toExit {
		v = value{}
	}
	a.store(s, s.address(n), int32(n.Size), v)
}

func (s *State) address(n *Node) value {
	switch m := &n.Mem; {
	case !m.Known || m.Index != x86.None || m.Base == x86.None:
		return value{}
	case m.Base == x86.RIP:
		return value{image, int32(n.End()) + m.Disp}
	default:
		return s.regs[m.Base].plus(int64(m.Disp))
	}
}

// tableOf returns the RVA of the array in the image that an instruction indexes.
func (s *State) tableOf(n *Node) (int32, bool) {
	m := &n.Mem
	if !m.Known || m.Index == x86.None || m.Base == x86.None {
		return 0, false
	}
	base := s.regs[m.Base]
	if base.symbol != image && m.Scale == 1 {
		base = s.regs[m.Index]
	}
	return base.offset + m.Disp, base.symbol == image
}

func (a *Analysis) store(s *State, at value, size int32, v value) {
	if !at.onStack() && (!a.toExit || !at.isAddress()) {
		return
	}
	s.forget(at.symbol, int64(at.offset), int64(at.offset)+int64(size))
	_, first := v.register()
	matters := first && v.offset == 0 || v.onStack() || v.symbol == returnAddress
	if (matters || a.toExit) && len(s.slots) < maxSlots {
		s.slots = append(s.slots, slot{at, v, min(size, 16)})
	}
}

func (a *Analysis) load(s *State, at value, size int32) value {
	if !at.isAddress() {
		return value{}
	}
	if x := s.slotAt(at); x != nil {
		if x.size == size {
			return x.holds
		}
		return value{}
	}
	if !a.toExit || at.symbol < 0 {
		return value{}
	}
	name, ok := a.loadSymbols[at]
	if !ok {
		name = firstLoad + symbol(len(a.loads))
		a.loads, a.loadSymbols[at] = append(a.loads, at), name
	}
	return value{symbol: name}
}
