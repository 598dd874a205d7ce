package screen

import (
	"encoding/binary"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/x86"
)

// This file knows MSVC's switch, whose tables follow the function's last instruction:
//
//	lea rdx, [__ImageBase]; movzx eax, byte [rdx+rax+indexes]; mov ecx, [rdx+rax*4+cases]; add rcx, rdx; jmp rcx
//
// It looks for no bound. Every element up to the end of the tables is taken for a case, as flow may take any of them.

const elementSize = 4

// switches is what has been seen of a function's tables.
type switches struct {
	endOfCode uint32   // where the first table starts, or else the function ends
	tables    []uint32 // where each starts
	ends      []uint32 // where the elements that lead into the function end; another table must start there
	cases     uint32   // the table that the next jump by a register goes through, or 0
	left      int      // the elements that may still be read
}

func (t *switches) reset(end uint32, size int) {
	*t = switches{endOfCode: end, tables: append(t.tables[:0], end), ends: t.ends[:0], left: size}
}

// endAtTables reports whether no element that flow may read has been left out.
func (t *switches) endAtTables() bool {
	return !slices.ContainsFunc(t.ends, func(end uint32) bool { return !slices.Contains(t.tables, end) })
}

// noteTable is for an instruction that indexes an address within the function.
func (s *Screen) noteTable(rva uint32, inst *x86.Inst) bool {
	const maxTables = 64
	m, table := &inst.Mem, uint32(inst.Mem.Disp)
	isLoad := inst.Op == x86.Move && inst.Dst != x86.None
	followsCode := table > rva && s.partAt(table) == &s.parts[len(s.parts)-1]
	// Until flow comes to the first table's jump, it may take the table for code that nothing leads to.
	mayBeMissed := s.now.assumed && table < s.endOfCode
	if !isLoad || !followsCode || mayBeMissed || s.now.bases>>m.Base&1 == 0 || len(s.tables) == maxTables {
		return false
	}
	s.tables, s.endOfCode = append(s.tables, table), min(s.endOfCode, table)
	if inst.Size == elementSize {
		s.cases = table
	}
	return true
}

// jumpToCases hands each case a state that is no better than the table's own, since flow may not find the way there.
func (s *Screen) jumpToCases(from *part, rva uint32) bool {
	at, end := s.cases, s.parts[len(s.parts)-1].Entry.End
	s.cases, s.now.assumed, s.now.bases, s.now.sure = 0, true, 0, 0
	s.now.changed, s.now.stored = from.body.saved, from.body.saved
	for elements := s.table.Bytes(at); at+elementSize <= end && len(elements) >= elementSize; at += elementSize {
		target := binary.LittleEndian.Uint32(elements)
		to := s.partAt(target)
		if to == nil {
			break
		}
		elements, s.left = elements[elementSize:], s.left-1
		if s.left < 0 || to.body != from.body || !to.hasBodyAt(target) || !s.jump(from, rva, target) {
			return false
		}
	}
	s.ends = append(s.ends, at)
	return true
}
