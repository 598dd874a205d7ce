package dwarf

import (
	"cmp"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/symbols/variable"
)

// A row is what the line table says of an address, as far as it shows where prologs end.
type row struct {
	rva          uint32
	line, column int
	endsProlog   bool
}

// outsideFrame returns why the stack frame is not the one that locations count from, or "".
func (u *unit) outsideFrame(at variable.Point) string {
	entry, ok := u.unwind().Lookup(at.RVA)
	if !ok {
		return "" // a leaf, which has no frame
	}
	var fragment table.Fragment
	var answer *table.Answer
	err := fragment.Load(u.unwind(), entry)
	if err == nil && at.InCall {
		answer, err = fragment.OutsideEpilog(at.RVA)
	} else if err == nil {
		answer, err = fragment.At(at.RVA)
	}
	switch {
	case err != nil:
		return "the function's unwind data cannot be read"
	case answer.Phase == table.Prolog:
		return variable.InProlog
	case answer.Phase == table.Epilog:
		return variable.InEpilog
	}
	return ""
}

// beforeBody reports whether the arguments may not be in their places yet. Unoptimized code stores
// them after the prolog that the unwind data knows:
//
//	sub rsp, 0x20
//	mov [rbp+0x10], ecx
//
// Clang marks the end of that. GCC gives all of it the position of the function's opening brace.
func (u *unit) beforeBody(p piece, rva uint32) bool {
	ranges := u.codeOf(p.entry)
	if len(ranges) == 0 || ranges[0].Begin != p.Begin {
		return false // a cold part
	}
	rows := u.rowsIn(p.Range)
	marked := slices.IndexFunc(rows, func(r row) bool { return r.endsProlog })
	if marked >= 0 {
		return rva < rows[marked].rva
	}
	for _, r := range rows {
		if r.line != rows[0].line || r.column != rows[0].column {
			return rva < r.rva
		}
	}
	// A function on one line, with no columns: its second address is the first statement.
	second := slices.IndexFunc(rows, func(r row) bool { return r.rva > p.Begin })
	return second < 0 || rva < rows[second].rva
}

func (u *unit) rowsIn(r symbol.Range) []row {
	if u.rows == nil {
		u.rows = u.readRows()
	}
	from := func(rva uint32) int {
		return sort.Search(len(u.rows), func(i int) bool { return u.rows[i].rva >= rva })
	}
	return u.rows[from(r.Begin):from(r.End)]
}

// readRows returns what it can read. An error in the table is reported with the unit's lines.
func (u *unit) readRows() []row {
	rows := []row{}
	for m := u.lines.start(); m.next(); {
		covered, ok := u.toRVAs(m.address, m.address+1)
		if ok && !m.endsSequence {
			rows = append(rows, row{covered.Begin, m.line, m.column, m.endsProlog})
		}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(a.rva, b.rva) })
	return rows
}
