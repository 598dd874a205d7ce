package flow

import (
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is what a comparison tells the code after its branch.

// A guard watches one block for a comparison and the branch that tests it.
type guard struct {
	compare  int32 // whose flags and operands are intact, or none
	inMemory int32 // that has bounded a variable in memory, or none
	cases    int   // that the last "cmp x, n; ja default" lets through, whatever x is; or 0
}

func newGuard() guard { return guard{compare: none, inMemory: none} }

// note is told each instruction before it runs, and sets its compare.
func (g *guard) note(a *Analysis, n *Node) {
	n.compare = none
	switch n.Op {
	case x86.Compare, x86.AddImm: // without optimisation, clang has "sub rax, 7; ja default"
		g.compare = n.index
	case x86.Branch:
		n.compare = g.compare
		*g = newGuard()
		if n.compare != none && n.When == x86.Above {
			c := &a.nodes[n.compare]
			g.cases = casesOf(c)
			if c.Dst == x86.None && c.Mem.Known {
				g.inMemory = c.index
			}
		}
	case x86.Call, x86.CallVia:
		*g = newGuard()
	case x86.Move, x86.MoveImm, x86.Lea, x86.Nop: // compilers schedule these between the two
		if g.compare != none && a.nodes[g.compare].reads(n.Dst) {
			g.compare = none
		}
		g.noteMove(a, n)
	default:
		g.compare, g.inMemory = none, none
	}
}

// noteMove finds the load in GCC's "cmp dword [rbx], 7; ja default; mov eax, [rbx]".
func (g *guard) noteMove(a *Analysis, n *Node) {
	if g.inMemory == none {
		return
	}
	c := &a.nodes[g.inMemory]
	if n.Op == x86.Move && n.Src == x86.None && n.Mem == c.Mem && c.Mem.Base != x86.RIP {
		n.compare = g.inMemory
	}
	if c.reads(n.Dst) {
		g.inMemory = none
	}
}

// reads reports whether a comparison depends on a register or, for None, on memory.
func (n *Node) reads(reg xdata.Reg) bool {
	if reg == x86.None {
		return n.Dst == x86.None
	}
	addresses := n.Dst == x86.None && (reg == n.Mem.Base || reg == n.Mem.Index)
	return reg == n.Dst || reg == n.Src || addresses
}

// casesOf returns how many values a comparison with a constant finds not above it, or 0 if they are too many.
func casesOf(compare *Node) int {
	highest := compare.Imm
	if compare.Op == x86.AddImm {
		highest = -highest
	}
	if compare.Size == 1 {
		highest &= math.MaxUint8
	}
	if compare.Src != x86.None || highest <= 0 || highest >= maxCases {
		return 0
	}
	return int(highest) + 1
}

func boundedBy(cases int) value { return value{bounded, int32(cases - 1)} }

// whenTaken returns the state that a branch brings to its target.
func (a *Analysis) whenTaken(s *State, branch *Node) *State {
	if branch.compare == none || (branch.When != x86.Equal && branch.When != x86.NotAbove) {
		return s
	}
	a.after.copyFrom(s)
	a.learn(&a.after, branch, true)
	return &a.after
}

// learn adds to s what follows if an instruction is a branch, and is taken or not.
func (a *Analysis) learn(s *State, n *Node, taken bool) {
	if n.Op != x86.Branch || n.compare == none {
		return
	}
	equal, notAbove := n.When == x86.NotEqual, n.When == x86.Above
	if taken {
		equal, notAbove = n.When == x86.Equal, n.When == x86.NotAbove
	}
	switch c := &a.nodes[n.compare]; {
	case c.Dst == x86.None || c.Writes != 0 || c.Op != x86.Compare:
		// What was compared is in no register.
	case equal && c.Src != x86.None:
		s.equate(c.Dst, c.Src)
		s.equate(c.Src, c.Dst)
	case notAbove && casesOf(c) > 0 && s.isPlainNumber(c.Dst):
		s.set(c.Dst, boundedBy(casesOf(c)))
	}
}

// equate finds RSP again after the loop with which GCC, clang and Rust probe a large frame:
//
//	lea r11, [rsp-0x5000]; again: sub rsp, 0x1000; test [rsp], rsp; cmp rsp, r11; jne again
func (s *State) equate(reg, other xdata.Reg) {
	if reg == xdata.RSP && s.regs[other].onStack() {
		s.set(reg, s.regs[other])
	}
}

// isPlainNumber reports whether nothing is lost by knowing only the range of a register.
func (s *State) isPlainNumber(reg xdata.Reg) bool {
	v := s.regs[reg]
	if from, ok := v.register(); ok {
		return from != xdata.RSP && Nonvolatile&(1<<from) == 0
	}
	return v.symbol == unknown || v.symbol == bounded || v.symbol == constant
}

// indexOf returns how many values the index of an instruction's memory operand can have, or 0.
func (s *State) indexOf(n *Node) int {
	for _, reg := range [...]xdata.Reg{n.Mem.Index, n.Mem.Base} {
		if reg < registerCount && s.regs[reg].symbol == bounded {
			return int(s.regs[reg].offset) + 1
		}
	}
	return 0
}

// computedAddress is address for lea, by which GCC without optimisation scales an index: "lea rdx, [rax*4]".
func (s *State) computedAddress(n *Node) value {
	if cases := s.indexOf(n); cases > 0 && n.Mem.Base == x86.None && n.Mem.Disp == 0 {
		return boundedBy(cases)
	}
	return s.address(n)
}

// noteBound records the length of an array that an instruction reads by an index with a known range.
func (a *Analysis) noteBound(s *State, n *Node, table uint32) {
	if cases := s.indexOf(n); cases > 0 {
		a.bounds[table] = cases
	} else {
		delete(a.bounds, table) // another path has come, without the check
	}
}

// movedIndex returns the range of what a move loads, if that is known.
func (a *Analysis) movedIndex(s *State, n *Node) (value, bool) {
	switch {
	case n.Src != x86.None:
		return s.regs[n.Src], s.regs[n.Src].symbol == bounded
	case n.compare != none:
		cases := casesOf(&a.nodes[n.compare])
		return boundedBy(cases), cases > 0
	case n.Size != 1:
		return value{}, false
	}
	// MSVC maps a sparse switch through bytes first: movzx eax, byte [rdx+rax+cases]
	table, ok := s.tableOf(n)
	if !ok {
		return value{}, false
	}
	bytes, cases := a.program.Bytes(uint32(table)), s.indexOf(n)
	if cases == 0 || cases > min(len(bytes), maxByteCases) {
		return value{}, false
	}
	return value{bounded, int32(slices.Max(bytes[:cases]))}, true
}

// maxByteCases bounds the work of one instruction.
const maxByteCases = 1 << 10
