package screen

import (
	"encoding/binary"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is the code's side. Each function reports whether the pass may go on.

// step tests the table at an instruction, and applies that to the state.
func (s *Screen) step(p *part, rva uint32, inst *x86.Inst) bool {
	c, phase, ok := s.claimAt(p, rva, inst)
	if !ok || !c.holdsIn(&s.now.frame) {
		return false
	}
	if c.saved != s.described && phase != table.Epilog {
		// A register counts as changed once it is saved, so that a loop which changes it fits its head.
		s.now.changed |= c.saved &^ s.described
		// A slot that the table has given up is forgotten, so that a path which never filled it fits here too.
		s.now.stored &^= s.described &^ c.saved
		s.described = c.saved
		p.marks[rva-p.Entry.Begin] = s.markNow()
	}
	if inst.Mem.Known && !s.useMemory(rva, inst, c.saved) {
		return false
	}
	if inst.Writes != 0 && !s.overwrite(inst.Writes) {
		return false
	}
	switch inst.Op {
	case x86.Other, x86.Nop, x86.Trap, x86.Return:
		return true
	case x86.Compare: // flow learns from one of RSP
		return inst.Dst != xdata.RSP && inst.Src != xdata.RSP
	case x86.Move:
		return s.move(inst)
	case x86.Lea:
		return s.loadAddress(rva, inst)
	case x86.AddImm:
		return s.point(inst.Dst, inst.Dst, inst.Imm, true)
	case x86.Add, x86.Sub:
		return s.compute(p, rva, inst)
	case x86.MoveImm, x86.AndImm:
		return s.overwrite(1 << inst.Dst)
	case x86.Exchange:
		return !s.now.isCopy(inst.Dst) && !s.now.isCopy(inst.Src) && s.overwrite(inst.Changes())
	case x86.Push:
		return s.push(inst.Src, c.saved)
	case x86.Pop:
		return s.pop(inst.Dst)
	case x86.Call, x86.CallVia:
		return s.call(rva, inst, phase)
	case x86.Jump, x86.Branch:
		return s.cases == 0 && s.jump(p, rva, inst.Target(rva))
	case x86.JumpVia:
		if s.cases != 0 {
			return inst.Src != x86.None && c == p.body && s.jumpToCases(p, rva)
		}
		s.jumpsVia = s.jumpsVia || inst.Mem.Base != x86.RIP
		return s.now.depth == wordSize
	}
	return false
}

// overwrite gives some registers values that are no copies. RSP may not be among them.
func (s *Screen) overwrite(registers uint64) bool {
	s.now.changed |= registers & flow.Nonvolatile
	s.now.copies &^= uint16(registers)
	s.now.sure &^= uint16(registers)
	s.now.bases &^= uint16(registers)
	return registers&(1<<xdata.RSP) == 0
}

func (s *Screen) loadAddress(rva uint32, inst *x86.Inst) bool {
	m := &inst.Mem
	ok := s.point(inst.Dst, m.Base, int64(m.Disp), m.Index == x86.None)
	if m.Base == x86.RIP && rva+uint32(inst.Len)+uint32(m.Disp) == 0 {
		s.now.bases |= 1 << inst.Dst
	}
	return ok
}

// point gives a register the sum of another and a number. If it is not exact, more is added.
func (s *Screen) point(dst, base xdata.Reg, added int64, isExact bool) bool {
	if !isExact || !s.now.isCopy(base) {
		return s.overwrite(1 << dst)
	}
	offset := s.now.offsetOf(base, added)
	if dst == xdata.RSP {
		needsProbe := -offset-s.now.depth > pageSize
		s.now.depth = -offset
		return offset != anywhere && !needsProbe && s.relyOn(base)
	}
	if dst >= xdata.R16 {
		return false
	}
	s.overwrite(1 << dst)
	s.now.copies |= 1 << dst
	s.now.offsets[dst] = offset
	if base == xdata.RSP {
		s.now.sure |= 1 << dst
	}
	return true
}

// relyOn reports whether a copy has its offset on every path, as far as the pass has come.
func (s *Screen) relyOn(reg xdata.Reg) bool {
	if reg == xdata.RSP {
		return true
	}
	s.reliance.copies, s.reliance.last = s.reliance.copies|1<<reg, mark(len(s.frames))
	return s.now.sure>>reg&1 != 0
}

// compute adds or subtracts a register, which may hold a number that flow knows.
func (s *Screen) compute(p *part, rva uint32, inst *x86.Inst) bool {
	if inst.Op == x86.Sub && inst.Dst == xdata.RSP && inst.Src == xdata.RAX {
		size, ok := s.probedSize(p, rva)
		s.now.depth += int32(min(size, maxOffset))
		return ok
	}
	wasCopy := s.now.isCopy(inst.Dst)
	if !s.overwrite(1 << inst.Dst) {
		return false
	}
	if wasCopy {
		s.now.copies |= 1 << inst.Dst
		s.now.offsets[inst.Dst] = anywhere
	}
	return true
}

func (s *Screen) move(inst *x86.Inst) bool {
	switch m := &inst.Mem; {
	case inst.Dst == x86.None:
		return true // useMemory has done it
	case inst.Src != x86.None:
		return s.point(inst.Dst, inst.Src, 0, inst.Size >= wordSize)
	case inst.Size >= wordSize && s.isOnStack(m):
		return s.loadFrom(inst.Dst, m.Base, s.now.offsetOf(m.Base, int64(m.Disp)), inst.Size)
	}
	return s.overwrite(1 << inst.Dst)
}

func (s *Screen) isOnStack(m *x86.Mem) bool {
	return m.Known && m.Index == x86.None && s.now.isCopy(m.Base)
}

// loadFrom fills a register from the stack, which restores it if that is its slot.
func (s *Screen) loadFrom(dst, base xdata.Reg, offset int32, size uint8) bool {
	mayBeCopy := len(s.spills) > 0 && (offset == anywhere || slices.Contains(s.spills, offset))
	bit := uint64(1) << dst
	restores := s.now.stored&bit != 0 && s.slots[dst] == offset && int32(size) == sizeOf(dst) && s.relyOn(base)
	if mayBeCopy || !s.overwrite(bit) {
		return false
	}
	if restores {
		s.now.changed &^= bit
	}
	return true
}

// useMemory notes what an operand refers to, and applies a store. The table has some registers saved there.
func (s *Screen) useMemory(rva uint32, inst *x86.Inst, saved uint64) bool {
	switch m := &inst.Mem; {
	case m.Base == x86.RIP:
		address := rva + uint32(inst.Len) + uint32(m.Disp)
		if inst.Op == x86.Lea {
			s.Taken = append(s.Taken, address)
		}
		return s.partAt(address) == nil // else some of the code may be data
	case m.Index != x86.None:
		s.indexes = true
		return s.partAt(uint32(m.Disp)) == nil || s.noteTable(rva, inst)
	case inst.WritesMemory() && s.now.isCopy(m.Base):
		source := inst.Src
		if inst.Stores {
			source = x86.None
		}
		return s.store(source, m.Base, s.now.offsetOf(m.Base, int64(m.Disp)), int32(inst.Size), saved)
	}
	return true
}

// store writes a register, or None, to the stack.
func (s *Screen) store(source, base xdata.Reg, offset, size int32, saved uint64) bool {
	if offset == anywhere || (offset < 0 && offset+size > -wordSize) { // that is the return address
		return false
	}
	s.lowestStore = min(s.lowestStore, offset)
	// As flow does, it forgets the addresses of locals that are stored, unless RSP or RBP held them.
	if s.now.isCopy(source) && (source == xdata.RSP || source == xdata.RBP || !s.now.pointsAtLocal(source)) {
		s.spills = append(s.spills, offset)
	}
	if offset+size <= s.lowestSlot {
		return len(s.spills) <= maxSpills
	}
	for reg := range flow.Registers(s.hasSlot) {
		switch slot, bit := s.slots[reg], uint64(1)<<reg; {
		case offset >= slot+sizeOf(reg) || slot >= offset+size:
		case saved&bit != 0:
			return false
		case source == reg && offset == slot && size == sizeOf(reg) && s.now.changed&bit == 0 && s.relyOn(base):
			s.now.stored |= bit
		default:
			s.now.stored &^= bit
		}
	}
	return len(s.spills) <= maxSpills
}

// maxSpills bounds the search at each load.
const maxSpills = 16

func (s *Screen) push(source xdata.Reg, saved uint64) bool {
	if source == x86.None || s.now.isCopy(source) {
		return false
	}
	s.now.depth += wordSize
	return s.store(source, xdata.RSP, -s.now.depth, wordSize, saved)
}

func (s *Screen) pop(dst xdata.Reg) bool {
	s.now.depth -= wordSize
	return dst != x86.None && s.loadFrom(dst, xdata.RSP, -s.now.depth-wordSize, wordSize)
}

func (s *Screen) call(rva uint32, inst *x86.Inst, phase table.Phase) bool {
	if inst.Op == x86.Call {
		s.Called = append(s.Called, inst.Target(rva))
	}
	s.overwrite(1 << xdata.RAX)
	if phase == table.Prolog { // a probe takes the stack as it is, and overwrites what lies below
		return s.lowestStore >= -s.now.depth
	}
	s.shallowestCall = min(s.shallowestCall, s.now.depth)
	return s.now.depth%(2*wordSize) == 0
}

// probedSize returns what "sub rsp, rax" allocates, if all paths to it come through "mov eax, size; call __chkstk".
func (s *Screen) probedSize(p *part, rva uint32) (size int64, ok bool) {
	const movEAX, call, sizeOfEach = 0xb8, 0xe8, 5
	at := int(rva - p.Entry.Begin)
	callAt, movAt := at-sizeOfEach, at-2*sizeOfEach
	if movAt < 0 || p.marks[movAt] <= 0 || p.marks[callAt] <= 0 || s.lastJumpedTo > rva-2*sizeOfEach {
		return 0, false
	}
	code := s.table.Bytes(rva - 2*sizeOfEach)
	p.marks[callAt], p.marks[at] = 0, 0 // no later jump may lead here either
	return int64(binary.LittleEndian.Uint32(code[1:])), code[0] == movEAX && code[sizeOfEach] == call
}

func sizeOf(reg xdata.Reg) int32 { return int32(rule.SizeOf(reg)) }
