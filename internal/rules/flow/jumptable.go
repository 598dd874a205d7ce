package flow

import (
	"cmp"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

const maxCases = 1 << 16

// A jumpTable is the array that an indirect jump goes through, as far as it has been read.
type jumpTable struct {
	value         // its kind and RVA
	jump    int32 // the node
	cases   int   // from the comparison that guards it, or 0
	read    int   // elements
	targets []int32
	state   State
}

// A caseCount watches for "cmp x, n; ja default".
type caseCount struct {
	compared int64
	cases    int
}

func (c *caseCount) note(n *Node) {
	switch n.Op {
	case x86.Compare:
		c.compared = n.Imm
		if n.Size == 1 {
			c.compared &= 0xff
		}
	case x86.BranchAbove:
		c.cases = 0
		if c.compared > 0 && c.compared < maxCases {
			c.cases = int(c.compared) + 1
		}
		c.compared = 0
	case x86.Branch, x86.Call, x86.CallVia:
		*c = caseCount{}
	}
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

// extendTable follows one more element of a table, and reports whether there was one.
// Without a guard, a table ends where other data starts or an element makes no sense.
func (a *Analysis) extendTable(index int) bool {
	t := &a.tables[index]
	target, ok := a.element(t)
	if !ok {
		return false
	}
	t.read++
	a.Steps++
	span := a.nodes[t.jump].span
	if target == a.spans[span].End && a.program.Place(target).Relation != Own {
		return true // a case that cannot happen, and so has no code
	}
	if !a.spans[span].contains(target) {
		place := a.program.Place(target)
		if _, entered := a.spanAt[place.Begin]; place.Relation == Elsewhere || !entered && place.Relation != Own && (place.Relation != Detached || t.cases == 0) {
			return false
		}
		if span = a.enter(place); span == none {
			return false
		}
	}
	if a.splitsInstruction(span, target) {
		return false
	}
	i := a.node(span, target)
	if sp := a.nodes[i].sp; sp.symbol == t.state.sp().symbol && sp != t.state.sp() {
		return false
	}
	a.nodes[t.jump].Exit = Stays
	t.targets = append(t.targets, i)
	a.merge(i, &t.state, none)
	return true
}

// element returns the target of a table's next element.
func (a *Analysis) element(t *jumpTable) (uint32, bool) {
	size := uint32(4)
	if t.symbol == absolute {
		size = 8
	}
	address := uint32(t.offset) + size*uint32(t.read)
	if _, other := a.references[address]; other && t.read > 0 || t.read == cmp.Or(t.cases, maxCases) || a.Steps > a.budget {
		return 0, false
	}
	c := cursor.New(a.program.Bytes(address))
	switch t.symbol {
	case absolute:
		rva := c.U64() - a.program.ImageBase()
		return uint32(rva), c.Err() == nil && rva < 1<<32
	case relative:
		return uint32(t.offset) + c.U32(), c.Err() == nil
	}
	return c.U32(), c.Err() == nil
}
