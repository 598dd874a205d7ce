package flow

import "github.com/unwind64/unwind64/internal/rules/x86"

// Sizes in bytes.
const (
	elementSize = 4 // of most jump tables
	wordSize    = 8
	vectorSize  = 16 // the part of a vector register that a function preserves
)

// address returns the address of an instruction's memory operand.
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
		// GCC without optimisation: lea rdx, [rax*4]; lea rax, [table]; mov eax, [rdx+rax]
		base = s.regs[m.Index]
	}
	return base.offset + m.Disp, base.symbol == image
}

// store writes memory. A run from the entry tracks only what can give a rule. A run to the
// exits must know every write, since a load from there no longer gives what memory held at the start.
func (a *Analysis) store(s *State, n *Node, at value, size int32, v value) {
	if reg, ok := v.register(); ok && reg.Nonvolatile() && v.offset == 0 {
		if !at.onStack() || len(s.slots) == maxSlots {
			s.blind = true
		}
		if a.toExit && at.isAddress() && !s.Called() && a.firstStores[reg].base == unknown {
			a.firstStores[reg] = firstStore{at.symbol, n.Op == x86.Push}
		}
	}
	tracked := at.onStack() || (a.toExit && at.isAddress())
	if !tracked {
		return
	}
	if from, to := int64(at.offset), int64(at.offset)+int64(size); s.hasSlotIn(at.symbol, from, to) {
		if a.spares(s, n, slot{at, v, size}) {
			return
		}
		s.forget(at.symbol, from, to)
	}
	if (a.toExit || v.givesRule()) && len(s.slots) < maxSlots {
		s.slots = append(s.slots, slot{at, v, min(size, vectorSize)})
		s.touched |= touchesSlots
	}
}

// givesRule reports whether v is a register's first value, an address on the stack, or the return address.
func (v value) givesRule() bool {
	_, fromRegister := v.register()
	return (fromRegister && v.offset == 0) || v.onStack() || v.symbol == returnAddress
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
	if !a.toExit || at.isComputed() {
		return value{}
	}
	name, ok := a.loadSymbols[at]
	if !ok {
		name = firstLoad + symbol(len(a.loads))
		a.loads, a.loadSymbols[at] = append(a.loads, at), name
	}
	return value{symbol: name}
}

// loadedFrom returns the address that held v at the start of a run to the exits.
func (a *Analysis) loadedFrom(v value) (value, bool) {
	if v.symbol < firstLoad || v.offset != 0 {
		return value{}, false
	}
	return a.loads[v.symbol-firstLoad], true
}
