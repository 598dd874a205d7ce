package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A prologState is what the instructions of a prolog have done. Depths are below the frame address; 0 is unknown.
type prologState struct {
	depths [xdata.R16]int64 // that each register points at, plus depthBias
	size   int64            // in RAX, for a probe
	stored uint64           // the registers whose first value lies where the body's rule has it
	saved  uint64           // the registers that the operations so far have described
	frame  xdata.Reg        // that the rule counts from

	ops       []xdata.Op // those yet to come; the first to run is the last
	lastOp    int        // the offset of the one before them
	branchEnd int        // the furthest offset that a branch leads to
}

// depthBias keeps the depths in the caller's home space, which are not positive, from looking unknown.
const depthBias = 1 << 40

// matchProlog reports whether each instruction of the prolog does just what the record has for it.
func (p *prover) matchProlog(t *table.Table) bool {
	f := &p.fragment
	info := &f.Chain[0].Info
	start, err := f.OutsideEpilog(f.Entry.Begin)
	if err != nil {
		return false
	}
	s := prologState{frame: start.Frame.Base}
	s.depths[s.frame] = depthBias + start.Frame.Offset
	for _, save := range start.Saves {
		s.saved |= 1 << save.Reg
	}
	if reg, ok := p.inheritedCopy(t); ok && reg != s.frame {
		s.depths[reg] = depthBias + wordSize
	}
	s.ops = info.Ops
	for len(s.ops) > 0 && s.nextOp().Offset == 0 {
		if info.IsChained() && !isSave(s.nextOp()) {
			return false // only the code that leads here can tell
		}
		s.ops = s.ops[:len(s.ops)-1]
	}
	var inst x86.Inst
	for at := 0; at < int(info.PrologSize); {
		inst.Decode(p.beyond[at:])
		at += int(inst.Len)
		before := s.depths[xdata.RSP]
		if !p.step(&s, &inst, at) || at > int(info.PrologSize) {
			return false
		}
		lowered := s.depths[xdata.RSP] - before
		for len(s.ops) > 0 && int(s.nextOp().Offset) == at {
			op := s.nextOp()
			s.ops, s.lastOp = s.ops[:len(s.ops)-1], at
			if !s.matchOp(op, &inst, &lowered) {
				return false
			}
		}
		if lowered != 0 && s.frame == xdata.RSP {
			return false
		}
		if at <= s.branchEnd {
			s.forgetCopies()
		}
	}
	p.depth = p.depthAfterProlog(&s)
	return len(s.ops) == 0
}

// depthAfterProlog returns how far RSP lies below the frame address where the body starts.
func (p *prover) depthAfterProlog(s *prologState) int64 {
	switch {
	case s.depths[xdata.RSP] != 0:
		return s.depths[xdata.RSP] - depthBias
	case p.fragment.Chain[0].Info.IsChained():
		return p.body.Depth
	}
	return unknownDepth
}

// inheritedCopy returns the register in which a fragment finds its function's first RSP. MSVC saves by that:
//
//	mov r11, rsp; sub rsp, 0x48; test rcx, rcx; je done    the primary entry, which runs on into
//	mov [r11+8], rbx                                       the chained one
func (p *prover) inheritedCopy(t *table.Table) (copied xdata.Reg, ok bool) {
	const longestParent = 256
	f := &p.fragment
	parent := f.Primary()
	size, code := parent.End-parent.Begin, t.Bytes(parent.Begin)
	if f.Chain[0].Info.PrologSize == 0 || parent.End != f.Entry.Begin || size > min(longestParent, uint32(len(code))) {
		return 0, false
	}
	var inst x86.Inst
	for at := 0; at < int(size); at += int(inst.Len) {
		inst.Decode(code[at:])
		switch {
		case inst.Op == x86.Invalid || inst.IsCall():
			return 0, false
		case ok && inst.Changes()&(1<<copied) != 0:
			return 0, false
		case ok:
		case inst.Op == x86.Move && inst.Src == xdata.RSP && inst.Size == wordSize && inst.Dst < xdata.R16:
			copied, ok = inst.Dst, true
		case !inst.WritesMemory() || inst.Changes() != 0: // only arguments may be put in their home space first
			return 0, false
		}
	}
	return copied, ok
}

func (s *prologState) nextOp() xdata.Op { return s.ops[len(s.ops)-1] }

// forgetCopies drops what may hold on only one of several paths.
func (s *prologState) forgetCopies() {
	sp, frame := s.depths[xdata.RSP], s.depths[s.frame]
	clear(s.depths[:])
	s.depths[xdata.RSP], s.depths[s.frame], s.stored, s.size = sp, frame, 0, 0
}

func isSave(op xdata.Op) bool {
	switch op.Kind {
	case xdata.SaveReg, xdata.SaveRegFar, xdata.SaveXMM, xdata.SaveXMMFar:
		return true
	}
	return false
}

func movesRSP(ops []xdata.Op) bool {
	for _, op := range ops {
		if !isSave(op) {
			return true
		}
	}
	return false
}

// step applies an instruction that ends at an offset, and reports whether it is one that a plain prolog may have.
func (p *prover) step(s *prologState, inst *x86.Inst, end int) bool {
	changes := inst.Changes()
	if changes&(flow.Nonvolatile&^s.saved) != 0 || (s.frame != xdata.RSP && changes&(1<<s.frame) != 0) {
		return false
	}
	if inst.WritesMemory() && !p.noteStore(s, inst) {
		return false
	}
	depth := s.depthAfter(inst)
	if changes&(1<<xdata.RAX) != 0 {
		s.size = 0
	}
	switch inst.Op {
	case x86.Push:
		s.depths[xdata.RSP] += wordSize
		return s.depths[xdata.RSP] > wordSize
	case x86.MoveImm:
		if inst.Dst == xdata.RAX {
			s.size = inst.Imm
		}
	case x86.Call, x86.CallVia:
		s.depths[xdata.RAX], s.depths[xdata.R11] = 0, 0
	case x86.Branch, x86.Jump:
		return p.branch(s, inst, end)
	case x86.Other, x86.Move, x86.Nop, x86.Lea, x86.AddImm, x86.AndImm, x86.Add, x86.Sub, x86.Compare:
	default:
		return false
	}
	for reg := range flow.Registers(changes & (1<<xdata.R16 - 1)) {
		s.depths[reg] = 0
	}
	if depth != 0 {
		s.depths[inst.Dst] = depth
	}
	return s.depths[s.frame] != 0
}

// noteStore notes a store to the slot of a save, and reports whether it leaves the described ones alone.
func (p *prover) noteStore(s *prologState, inst *x86.Inst) bool {
	depth := s.depthOf(&inst.Mem)
	if depth == 0 {
		return true
	}
	from := depthBias - depth // counted from the frame address
	for _, save := range p.body.Saves {
		slot, bit := p.body.FromCFA(save).Offset, uint64(1)<<save.Reg
		switch {
		case from >= slot+rule.SizeOf(save.Reg) || slot >= from+int64(inst.Size):
		case s.saved&bit != 0:
			return false
		case inst.Op == x86.Move && inst.Src == save.Reg && from == slot && int64(inst.Size) >= rule.SizeOf(save.Reg):
			s.stored |= bit
		default:
			s.stored &^= bit
		}
	}
	return true
}

// branch reports whether a prolog may have a jump or branch that ends at an offset.
func (p *prover) branch(s *prologState, inst *x86.Inst, end int) bool {
	const ret = 0xc3
	target := end + int(inst.Imm)
	isWithin := target >= 0 && target < len(p.code)
	isBranch := inst.Op == x86.Branch
	switch {
	case isBranch && len(s.ops) == 0:
		return true
	case isBranch && isWithin && p.code[target] == ret:
		// MSVC leaves early by "test rcx, rcx; je done", before any frame, where done is a bare ret.
		return s.depths[xdata.RSP] == depthBias+wordSize
	case len(s.ops) == 0 || movesRSP(s.ops):
		return false
	case !isWithin:
		// As from the body, it leads to a fragment with a record of its own.
		return isBranch && p.fragment.StaysInFunction(p.fragment.Entry.Begin+uint32(target))
	}
	// MSVC saves a register just before its first use, and counts all up to there as prolog. No path may skip a save.
	s.branchEnd = max(s.branchEnd, target, end)
	return target > 0 && target >= s.lastOp && target < int(s.nextOp().Offset)
}

// depthAfter returns the depth that an instruction makes its destination point at, or 0.
func (s *prologState) depthAfter(inst *x86.Inst) int64 {
	if inst.Dst >= xdata.R16 {
		return 0
	}
	switch own := s.depths[inst.Dst]; {
	case inst.Op == x86.Lea:
		return s.depthOf(&inst.Mem)
	case inst.Op == x86.Move && inst.Size == wordSize && inst.Src < xdata.R16:
		return s.depths[inst.Src]
	case inst.Op == x86.AddImm && own != 0:
		return own - inst.Imm
	case inst.Op == x86.Sub && own != 0 && inst.Src == xdata.RAX && s.size != 0:
		return own + s.size
	}
	return 0
}

func (s *prologState) depthOf(m *x86.Mem) int64 {
	if !m.Known || m.Index != x86.None || m.Base >= xdata.R16 || s.depths[m.Base] == 0 {
		return 0
	}
	return s.depths[m.Base] - int64(m.Disp)
}

// matchOp reports whether an operation is true after an instruction, and takes what it allocates off lowered.
func (s *prologState) matchOp(op xdata.Op, inst *x86.Inst, lowered *int64) bool {
	switch op.Kind {
	case xdata.PushReg:
		s.saved |= 1 << op.Reg
		*lowered -= wordSize
		return inst.Op == x86.Push && inst.Src == op.Reg && s.frame == xdata.RSP
	case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge:
		*lowered -= int64(op.Value)
		return true
	case xdata.SetFrame:
		s.frame = op.Reg
		return *lowered == 0 && s.depths[op.Reg] != 0 && s.depths[op.Reg] == s.depths[xdata.RSP]-int64(op.Value)
	}
	s.saved |= 1 << op.Reg
	// Saves count from the bottom of the frame, so that must be settled.
	return isSave(op) && !movesRSP(s.ops) && s.stored&(1<<op.Reg) != 0
}
