package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A prologState is what the instructions of a prolog have done. Depths are below the frame address; 0 is unknown.
type prologState struct {
	depths   [xdata.R16]int64       // that each register points at, plus depthBias
	storedAt [xdata.XMM15 + 1]int64 // likewise, where each register's first value lies
	size     int64                  // in RAX, for a probe
	saved    uint64                 // the registers that the operations so far have described
	frame    xdata.Reg              // that the rule counts from
}

// depthBias keeps the depths in the caller's home space, which are not positive, from looking unknown.
const depthBias = 1 << 40

// matchProlog reports whether each instruction of the prolog does just what the record has for it.
func (p *prover) matchProlog() bool {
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
	ops := info.Ops // the first to run is the last
	for len(ops) > 0 && ops[len(ops)-1].Offset == 0 {
		if info.IsChained() && !isSave(ops[len(ops)-1]) {
			return false // only the code that leads here can tell
		}
		ops = ops[:len(ops)-1]
	}
	var inst x86.Inst
	for at := 0; at < int(info.PrologSize); {
		inst.Decode(p.code[at:])
		at += int(inst.Len)
		before := s.depths[xdata.RSP]
		if !p.step(&s, &inst, at, len(ops) > 0) || at > int(info.PrologSize) {
			return false
		}
		lowered := s.depths[xdata.RSP] - before
		for len(ops) > 0 && int(ops[len(ops)-1].Offset) == at {
			if !p.matchOp(&s, ops[len(ops)-1], &inst, &lowered, len(ops) == 1 || !movesRSP(ops[:len(ops)-1])) {
				return false
			}
			ops = ops[:len(ops)-1]
		}
		if lowered != 0 && s.frame == xdata.RSP {
			return false
		}
	}
	return len(ops) == 0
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
func (p *prover) step(s *prologState, inst *x86.Inst, end int, unfinished bool) bool {
	changes := inst.Changes()
	if changes&(flow.Nonvolatile&^s.saved) != 0 || (s.frame != xdata.RSP && changes&(1<<s.frame) != 0) {
		return false
	}
	depth := s.depthAfter(inst)
	switch inst.Op {
	case x86.Push:
		s.depths[xdata.RSP] += wordSize
		return s.depths[xdata.RSP] > wordSize
	case x86.MoveImm:
		if inst.Dst == xdata.RAX {
			s.size = inst.Imm
		}
	case x86.Move:
		if inst.Dst == x86.None && inst.Src != x86.None && int64(inst.Size) >= sizeOf(inst.Src) {
			s.storedAt[inst.Src] = s.depthOf(&inst.Mem)
		}
	case x86.Call, x86.CallVia:
		s.depths[xdata.RAX], s.depths[xdata.R11] = 0, 0
	case x86.Branch:
		// MSVC leaves early by "test rcx, rcx; je done", before any frame, where done is a bare ret.
		const ret = 0xc3
		target := end + int(inst.Imm)
		isBare := s.depths[xdata.RSP] == depthBias+wordSize && target >= 0 && target < len(p.code) && p.code[target] == ret
		return !unfinished || isBare
	case x86.Other, x86.Nop, x86.Lea, x86.AddImm, x86.AndImm, x86.Add, x86.Sub, x86.Compare:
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
// Saves count from the bottom of the frame, so that must be settled.
func (p *prover) matchOp(s *prologState, op xdata.Op, inst *x86.Inst, lowered *int64, settled bool) bool {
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
	save, _ := p.body.Find(op.Reg)
	s.saved |= 1 << op.Reg
	return isSave(op) && settled && s.storedAt[op.Reg] == depthBias-p.body.FromCFA(save).Offset
}
