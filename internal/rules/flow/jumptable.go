package flow

import (
	"cmp"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

const maxCases = 1 << 16

// A jumpTable is the array that an indirect jump goes through, as far as it has been read.
type jumpTable struct {
	value         // its kind and RVA
	jump    int32 // the node
	cases   int   // from the last comparison before the jump, which may be of something else; or 0
	read    int   // elements
	ended   bool
	targets []int32
	state   State
}

func (a *Analysis) jumpVia(i int32, s *State, cases int) {
	n := &a.nodes[i]
	if n.target != none {
		t := &a.tables[n.target]
		t.state.copyFrom(s)
		a.Steps += len(t.targets)
		for _, target := range t.targets {
			a.merge(target, s, none)
		}
		return
	}
	n.Exit = Unresolved
	switch v := a.operand(s, n); v.symbol {
	case returnAddress:
		n.Exit = Returns
	case relative, based, absolute:
		n.target = int32(len(a.tables))
		a.tables = append(a.tables, jumpTable{value: v, jump: i, cases: cases})
		a.tables[n.target].state.copyFrom(s)
	}
}

// mayRead reports whether a table's turn has come. One that is not proven may be read past its end, and
// lead to the middle of an instruction. A run to the exits refutes nothing by itself, so it takes that risk.
func (a *Analysis) mayRead(t *jumpTable) bool {
	return !t.ended && (a.bounds[uint32(t.offset)] > 0 || a.assuming || a.toExit)
}

// assumeCases follows the tables that are not proven.
func (a *Analysis) assumeCases() {
	if a.restart || !slices.ContainsFunc(a.tables, func(t jumpTable) bool { return !t.ended }) {
		return
	}
	a.assuming, a.assumedCases, a.tablesRead = true, true, 0
	a.settle()
}

// extendTable follows one more element of a table, and reports whether there was one.
func (a *Analysis) extendTable(index int) bool {
	t := &a.tables[index]
	t.cases = cmp.Or(a.bounds[uint32(t.offset)], t.cases)
	t.ended = !a.followElement(t)
	return !t.ended
}

// followElement goes to a table's next case. Without a bound, a table
// ends where other data starts or an element makes no sense.
func (a *Analysis) followElement(t *jumpTable) bool {
	target, ok := a.element(t)
	if !ok {
		return false
	}
	t.read++
	a.Steps++
	if target == a.spans[a.nodes[t.jump].span].End && a.program.Place(target).Relation != Own {
		return true // LLVM gives a case that cannot happen a label, and no code
	}
	span := a.spanOfCase(t, target)
	if span == none || a.splitsInstruction(span, target) {
		return false
	}
	i := a.node(span, target)
	if sp := a.nodes[i].sp; sp.symbol == t.state.sp().symbol && sp != t.state.sp() {
		return false // that code runs with another frame
	}
	a.nodes[t.jump].Exit = Stays
	t.targets = append(t.targets, i)
	a.merge(i, &t.state, none)
	return true
}

// spanOfCase returns the span of a table's target, or none if no case can lie there.
func (a *Analysis) spanOfCase(t *jumpTable, target uint32) int32 {
	if span := a.nodes[t.jump].span; a.spans[span].contains(target) {
		return span
	}
	place := a.program.Place(target)
	_, entered := a.spanAt[place.Begin]
	coldCase := place.Relation == Detached && t.cases > 0 // GCC moves unlikely cases to the .cold part
	if place.Relation == Own || coldCase || (entered && place.Relation != Elsewhere) {
		return a.enter(place)
	}
	return none
}

// element returns the target of a table's next element.
func (a *Analysis) element(t *jumpTable) (uint32, bool) {
	size := uint32(elementSize)
	if t.symbol == absolute {
		size = wordSize
	}
	address := uint32(t.offset) + size*uint32(t.read)
	_, referenced := a.references[address]
	startsOtherData := referenced && t.read > 0
	if startsOtherData || t.read == cmp.Or(t.cases, maxCases) || a.Steps > a.budget {
		return 0, false
	}
	c := cursor.New(a.program.Bytes(address))
	var rva uint64
	switch t.symbol {
	case absolute:
		rva = c.U64() - a.program.ImageBase()
	case relative:
		rva = uint64(uint32(t.offset) + c.U32())
	default:
		rva = uint64(c.U32())
	}
	return uint32(rva), c.Err() == nil && rva <= math.MaxUint32
}
