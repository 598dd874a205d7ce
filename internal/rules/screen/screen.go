package screen

import (
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

const (
	wordSize = 8
	homeSize = 4 * wordSize
	pageSize = 1 << 12
	int3     = 0xcc
)

// A Screen is scratch space: each use replaces the last.
type Screen struct {
	// What a function that has passed refers to.
	Called []uint32 // by direct calls
	Left   []uint32 // by direct jumps out of it, with its frame gone
	Taken  []uint32 // by lea

	table *table.Table
	parts []part // in order
	marks []mark // of all parts

	slots      [xdata.XMM15 + 1]int32 // where the table has each register, from the frame address
	hasSlot    uint64
	lowestSlot int32

	now          state
	lastJumpedTo uint32 // by a forward jump, or by none
	reliance     reliance
	described    uint64  // the registers that the table last had saved, outside an epilog
	frames       []frame // that instructions have had
	jumps        []state // that forward jumps bring
	waiting      int     // how many of those the pass has yet to come to
	spills       []int32 // the places on the stack where a copy has been stored
	summary
	switches

	brought   state            // has the copies of all backward jumps into assumed code
	broughtTo map[uint32]frame // their targets, with the frames that those have had
}

// A summary is what can be judged only once all of a function has been seen.
type summary struct {
	lowestStore    int32 // from the frame address
	shallowestCall int32 // the least depth at a call
	blocks         int   // at least as many as flow would start after its first
	entersAssumed  bool  // a backward jump leads to code that was assumed
	jumpsVia       bool  // there is a jump by a register, or through memory that one points at
	indexes        bool  // there is an operand with an index
}

// Passes reports whether the table is true at every instruction of a function, all of its calls keep the convention,
// and control leaves it only with the frame gone. The fragments are the entries chained to the first, in order.
func (s *Screen) Passes(t *table.Table, first xdata.Function, fragments []xdata.Function) bool {
	s.table, s.brought, s.broughtTo = t, state{frame: frame{assumed: true}}, nil
	if !s.loadParts(first, fragments) || !s.passAll() {
		return false
	}
	// A backward jump may be the only real way into assumed code. That is passed again with the copies that it brings.
	brought, targets := s.brought, len(s.broughtTo)
	return targets == 0 || (s.passAll() && s.brought == brought && len(s.broughtTo) == targets)
}

func (s *Screen) passAll() bool {
	s.reset()
	goesOn := true
	for i := range s.parts {
		p, ok := &s.parts[i], false
		goesOn, ok = s.pass(p, goesOn)
		if !ok || !s.opsEndInstructions(p) || (goesOn && s.partAt(p.Entry.End) == nil) {
			return false
		}
	}
	return s.waiting == 0 && s.cases == 0 && s.endAtTables() && s.isSound(len(s.Taken) > 0, len(s.spills) > 0)
}

func (m *summary) isSound(takesAddresses, hasSpills bool) bool {
	leavesHomeSpace := m.lowestStore >= homeSize-m.shallowestCall
	maySwitch := m.jumpsVia && m.indexes && takesAddresses
	mayMissReload := m.entersAssumed && hasSpills
	return leavesHomeSpace && !maySwitch && !mayMissReload
}

func (s *Screen) reset() {
	s.Called, s.Left, s.Taken = s.Called[:0], s.Left[:0], s.Taken[:0]
	s.frames, s.jumps, s.waiting, s.spills = s.frames[:0], s.jumps[:0], 0, s.spills[:0]
	s.now, s.described, s.lastJumpedTo = state{frame: frame{depth: wordSize}}, 0, 0
	s.reliance = reliance{}
	s.summary = summary{lowestStore: -wordSize, shallowestCall: maxOffset}
	s.switches.reset(s.parts[len(s.parts)-1].Entry.End, len(s.marks))
	clear(s.marks)
	for target, had := range s.broughtTo {
		p, jump := s.partAt(target), s.brought
		jump.frame = had
		s.await(&p.marks[target-p.Entry.Begin], &jump)
	}
}

// pass goes through a part. Control may fall into it from the part before, and out of its last instruction.
func (s *Screen) pass(p *part, fallsIn bool) (goesOn, ok bool) {
	goesOn = fallsIn
	code := s.table.Bytes(p.Entry.Begin)
	if len(code) < len(p.marks) || (goesOn && code[0] == int3 && p == &s.parts[0]) {
		return false, false
	}
	if s.now.assumed {
		s.now.sure = 0 // flow may assume this part before the one that made the copy
	}
	var inst x86.Inst
	for at := 0; at < len(p.marks); at += int(inst.Len) {
		rva, followsCall := p.Entry.Begin+uint32(at), inst.IsCall()
		if rva >= s.endOfCode {
			return false, !goesOn && rva == s.endOfCode
		}
		inst.Decode(code[at:])
		end := at + int(inst.Len)
		isJumpedTo := p.marks[at] < 0
		if !isJumpedTo && !goesOn && (inst.Op == x86.Nop || code[at] == int3) {
			continue // it is padding
		}
		if (isJumpedTo || !goesOn) && !s.arrive(p, at, goesOn, code[at]) {
			return false, false
		}
		p.marks[at] = s.markNow()
		if end > len(p.marks) || !s.step(p, rva, &inst) {
			return false, false
		}
		goesOn = !inst.Transfers() || inst.Op == x86.Branch
		if followsCall && !isJumpedTo && inst.Op == x86.Nop && end == len(p.marks) && s.partAt(p.Entry.End) == nil {
			p.marks[at], goesOn = 0, false // "call abort; nop" ends a function, and no jump may lead to the nop
		}
	}
	return goesOn, true
}
