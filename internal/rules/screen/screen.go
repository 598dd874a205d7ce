package screen

import (
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

const (
	maxBytes = 1 << 16 // of a function; a larger one may meet a limit of flow
	wordSize = 8
	homeSize = 4 * wordSize
	pageSize = 1 << 12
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
	lastJumpedTo uint32  // by a forward jump, or by none
	described    uint64  // the registers that the table last had saved, outside an epilog
	frames       []frame // that instructions have had
	jumps        []state // that forward jumps bring
	waiting      int     // how many of those the pass has yet to come to
	spills       []int32 // the places on the stack where a copy has been stored
	summary
	switches

	brought   state // has the copies of all backward jumps into assumed code
	broughtTo []target
}

// A target is an instruction, and the frame that it has had.
type target struct {
	rva uint32
	frame
}

// A part is one entry of the function.
type part struct {
	table.Fragment
	body  claim
	marks []mark // for each byte
}

// A mark is 1 + an index in frames where an instruction has been passed, -1 - an index in jumps ahead of that, or 0.
type mark int32

// A summary is what can be judged only once all of a function has been seen.
type summary struct {
	lowestStore    int32  // from the frame address
	shallowestCall int32  // the least depth at a call
	reliedOn       uint16 // the copies that a save or a restore went by
	loopedInto     uint16 // the sure copies where a backward jump leads
	entersAssumed  bool   // one leads to code that was assumed
	jumpsVia       bool   // there is a jump by a register, or through memory that one points at
	indexes        bool   // there is an operand with an index
}

// Passes reports whether the table is true at every instruction of a function, all of its calls keep the convention,
// and control leaves it only with the frame gone. The fragments are the entries chained to the first, in order.
func (s *Screen) Passes(t *table.Table, first xdata.Function, fragments []xdata.Function) bool {
	s.table, s.brought, s.broughtTo = t, state{frame: frame{assumed: true}}, s.broughtTo[:0]
	if !s.loadParts(first, fragments) || !s.passAll() {
		return false
	}
	// A backward jump may be the only real way into assumed code, which must then be passed with the copies that it brings.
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
	return s.waiting == 0 && s.cases == 0 && s.endAtTables() && s.summary.isSound(len(s.Taken) > 0, len(s.spills) > 0)
}

func (m *summary) isSound(takesAddresses, hasSpills bool) bool {
	leavesHomeSpace := m.lowestStore >= homeSize-m.shallowestCall
	maySwitch := m.jumpsVia && m.indexes && takesAddresses
	mayMissReload := m.entersAssumed && hasSpills
	return leavesHomeSpace && m.reliedOn&m.loopedInto == 0 && !maySwitch && !mayMissReload
}

func (s *Screen) reset() {
	s.Called, s.Left, s.Taken = s.Called[:0], s.Left[:0], s.Taken[:0]
	s.frames, s.jumps, s.waiting, s.spills = s.frames[:0], s.jumps[:0], 0, s.spills[:0]
	s.now, s.described, s.lastJumpedTo = state{frame: frame{depth: wordSize}}, 0, 0
	s.summary = summary{lowestStore: -wordSize, shallowestCall: maxOffset}
	s.switches.reset(s.parts[len(s.parts)-1].Entry.End, len(s.marks))
	clear(s.marks)
	for _, target := range s.broughtTo {
		p, jump := s.partAt(target.rva), s.brought
		jump.frame = target.frame
		s.await(&p.marks[target.rva-p.Entry.Begin], &jump)
	}
}

func (s *Screen) loadParts(first xdata.Function, fragments []xdata.Function) bool {
	s.hasSlot, s.lowestSlot = 0, -wordSize
	size, end := uint64(first.End-first.Begin), first.End
	for _, f := range fragments {
		if f.Begin < end {
			return false
		}
		size, end = size+uint64(f.End-f.Begin), f.End
	}
	if size > maxBytes {
		return false
	}
	s.marks = slices.Grow(s.marks[:0], int(size))[:size]
	s.parts = slices.Grow(s.parts[:0], 1+len(fragments))[:1+len(fragments)]
	marks := s.marks
	for i := range s.parts {
		p, entry := &s.parts[i], first
		if i > 0 {
			entry = fragments[i-1]
		}
		if !s.load(p, entry) || p.Primary().Function != first {
			return false
		}
		p.marks, marks = marks[:entry.End-entry.Begin], marks[entry.End-entry.Begin:]
	}
	return true
}

// partAt returns the part that holds an address, or nil.
func (s *Screen) partAt(rva uint32) *part {
	if rva < s.parts[0].Entry.Begin || rva >= s.parts[len(s.parts)-1].Entry.End {
		return nil
	}
	i := sort.Search(len(s.parts), func(i int) bool { return s.parts[i].Entry.End > rva })
	if rva < s.parts[i].Entry.Begin {
		return nil
	}
	return &s.parts[i]
}

// pass goes through a part. It is told, and reports, whether control falls on from the last instruction.
func (s *Screen) pass(p *part, goesOn bool) (_, ok bool) {
	code := s.table.Bytes(p.Entry.Begin)
	if len(code) < len(p.marks) || (goesOn && code[0] == int3 && p == &s.parts[0]) {
		return false, false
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

const int3 = 0xcc

// arrive sets the state at an instruction that a jump leads to, or that nothing falls into.
func (s *Screen) arrive(p *part, at int, fallsIn bool, firstByte byte) bool {
	s.lastJumpedTo = p.Entry.Begin + uint32(at)
	if s.cases != 0 {
		return false // an element is loaded, and its jump is elsewhere
	}
	if p.marks[at] == 0 {
		return firstByte != 0 && s.assume(p, p.Entry.Begin+uint32(at)) // zeros are padding, and no instruction
	}
	s.waiting--
	jump := &s.jumps[-1-p.marks[at]]
	if fallsIn {
		return s.now.join(jump)
	}
	s.now = *jump
	return true
}

func (s *Screen) markNow() mark {
	if len(s.frames) == 0 || s.frames[len(s.frames)-1] != s.now.frame {
		s.frames = append(s.frames, s.now.frame)
	}
	return mark(len(s.frames))
}

// jump hands the state on to a target, or tests it against the one that the target has had.
func (s *Screen) jump(from *part, rva, target uint32) bool {
	p := from
	if !p.Entry.Contains(target) {
		p = s.partAt(target)
	}
	if p == nil {
		s.Left = append(s.Left, target)
		return s.now.depth == wordSize
	}
	switch m := &p.marks[target-p.Entry.Begin]; {
	case target <= rva && *m <= 0:
		return false // it leads into an instruction
	case target <= rva:
		had := &s.frames[*m-1]
		s.loopedInto, s.entersAssumed = s.loopedInto|had.sure, s.entersAssumed || had.assumed
		return s.now.fits(had) && (!had.assumed || s.bring(target, had))
	case *m < 0:
		return s.jumps[-1-*m].join(&s.now)
	default:
		s.await(m, &s.now)
		return true
	}
}

// await keeps the state of a jump for the instruction with a mark.
func (s *Screen) await(m *mark, jump *state) {
	s.jumps, s.waiting = append(s.jumps, *jump), s.waiting+1
	*m = mark(-len(s.jumps))
}

// bring notes the copies of a backward jump into assumed code, and reports whether there is room.
func (s *Screen) bring(rva uint32, had *frame) bool {
	const maxTargets = 64
	if s.now.copies == 0 {
		return true
	}
	s.brought.addCopies(&s.now)
	if !slices.ContainsFunc(s.broughtTo, func(t target) bool { return t.rva == rva }) {
		s.broughtTo = append(s.broughtTo, target{rva, *had})
	}
	return len(s.broughtTo) <= maxTargets
}
