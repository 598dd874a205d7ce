package directive

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/xdata"
)

// Select returns the part of a plan that is about some functions, which are as [inspect.File.Resolve] takes them.
// With none it returns all. It calls unchanged with each function that the plan has nothing for.
func Select(file *inspect.File, plan *repair.Plan, functions []string, unchanged func(string)) (*repair.Plan, error) {
	if len(functions) == 0 {
		return plan, nil
	}
	var wanted []uint32
	for _, function := range functions {
		rvas, err := file.Resolve(function)
		if err != nil {
			return nil, err
		}
		if part := partAt(plan, rvas); len(part.Repairs)+len(part.Left) == 0 {
			unchanged(function)
		}
		wanted = append(wanted, rvas...)
	}
	return partAt(plan, wanted), nil
}

func partAt(plan *repair.Plan, rvas []uint32) *repair.Plan {
	part := &repair.Plan{}
	starts := slices.Clone(rvas)
	for _, r := range plan.Repairs {
		if slices.ContainsFunc(rvas, func(rva uint32) bool { return covers(&r, rva) }) {
			part.Repairs, starts = append(part.Repairs, r), append(starts, r.Function)
		}
	}
	for _, left := range plan.Left {
		if slices.Contains(starts, left.Function) || slices.Contains(rvas, left.Address) {
			part.Left = append(part.Left, left)
		}
	}
	return part
}

func covers(r *repair.Repair, rva uint32) bool {
	return slices.ContainsFunc(r.Add, func(e repair.Entry) bool { return e.Begin <= rva && rva < e.End })
}

// A printer writes the repairs of one file.
type printer struct {
	*Dialect
	out     *bufio.Writer
	file    *inspect.File
	defined map[uint32]bool // where it has asked for a label
	block   []blockEntry
}

// Write writes what to put in the source of a file to carry out a plan, and what that leaves untrue.
func (d *Dialect) Write(out *bufio.Writer, file *inspect.File, plan *repair.Plan) error {
	p := &printer{Dialect: d, out: out, file: file, defined: map[uint32]bool{}}
	for i := range plan.Repairs {
		if err := p.writeRepair(&plan.Repairs[i]); err != nil {
			return fmt.Errorf("%s: the function at %#x: %w", file.Path, file.Shown(plan.Repairs[i].Function), err)
		}
	}
	for _, left := range plan.Left {
		p.commentf("Function %s is left untrue at %s", p.title(left.Function), p.instruction(left.Address))
		p.commentf("  Cause: %s. %s\n", left.Reason, left.Mend)
	}
	p.writeBlock()
	return nil
}

func (p *printer) commentf(format string, args ...any) {
	fmt.Fprintf(p.out, "%s %s\n", p.comment, fmt.Sprintf(format, args...))
}

// beside writes a line for the source, and where it goes.
func (p *printer) beside(line, place string) {
	const column, tabWidth = 40, 8
	width := len(line) + (tabWidth-1)*strings.Count(line, "\t")
	fmt.Fprintf(p.out, "%s%*s%s %s\n", line, max(column-width, 1), "", p.comment, place)
}

func (p *printer) title(rva uint32) string {
	return cmp.Or(text.Plain(p.file.Describe(rva)), fmt.Sprintf("%#x", p.file.Shown(rva)))
}

func (p *printer) writeRepair(r *repair.Repair) error {
	if len(r.Add) == 0 {
		return nil
	}
	defer p.out.WriteString("\n")
	if len(r.Remove) == 0 {
		p.commentf("Function %s has no unwind data.", p.title(r.Function))
	} else {
		p.commentf("Function %s has wrong unwind data. Take that out first.", p.title(r.Function))
	}
	if r.Forms != 0 {
		p.commentf("It needs what Windows accepts but does not document: %s.", strings.Join(r.Forms.Names(), ", "))
	}
	if reason := p.lacks(r); reason != "" {
		p.commentf("Its records are in the block below, since %s.", reason)
		return p.addToBlock(r)
	}
	if len(r.Add) > 1 {
		p.commentf("One record cannot describe it, so it has %d pieces.", len(r.Add))
	}
	if len(r.Add) > 1 && p.beginIsLabel {
		p.commentf("Give two colons to a label that another piece jumps to.")
	}
	for i, entry := range r.Add {
		p.writeDirectives(p.pieceName(r, i), entry)
	}
	return nil
}

// pieceName returns the name for the directive that begins an entry, and asks for its label if it needs one.
func (p *printer) pieceName(r *repair.Repair, i int) string {
	name, isNew := p.nameOf(r.Function)
	switch {
	case p.beginIsLabel && r.Add[i].Begin != r.Function:
		return fmt.Sprintf("%s_piece%d", name, i+1)
	case !p.beginIsLabel && isNew:
		p.define(r.Function)
	}
	return name // .seh_proc starts an entry where it stands, whatever it names
}

func (p *printer) writeDirectives(name string, entry repair.Entry) {
	code := p.sweep(entry.Range)
	p.beside(fmt.Sprintf(p.begin, name), code.placeOf(entry.Begin))
	for _, op := range slices.Backward(entry.Info.Ops) {
		p.beside(p.directive(op), code.placeOf(entry.Begin+uint32(op.Offset)))
	}
	p.beside(p.endProlog, code.placeOf(entry.Begin+uint32(entry.Info.PrologSize)))
	p.beside(fmt.Sprintf(p.end, name), code.placeOf(entry.End))
}

func (d *Dialect) directive(op xdata.Op) string {
	switch value := d.number(op.Value); op.Kind {
	case xdata.PushReg:
		return fmt.Sprintf(d.push, op.Reg)
	case xdata.SetFrame:
		return fmt.Sprintf(d.frame, op.Reg, value)
	case xdata.SaveReg, xdata.SaveRegFar:
		return fmt.Sprintf(d.save, op.Reg, value)
	case xdata.SaveXMM, xdata.SaveXMMFar:
		return fmt.Sprintf(d.saveXMM, op.Reg, value)
	default: // a plan has nothing else but allocations
		return fmt.Sprintf(d.allocate, value)
	}
}

// nameOf returns what the source calls an address or, if that is not known, a new name.
func (p *printer) nameOf(rva uint32) (name string, isNew bool) {
	if name := p.file.Names.Linkage(rva); p.identifier.MatchString(name) {
		return name, false
	}
	return fmt.Sprintf("code_%x", rva), true
}

// define asks for a label with the new name of an address, once.
func (p *printer) define(rva uint32) {
	if !p.defined[rva] {
		p.defined[rva] = true
		name, _ := p.nameOf(rva)
		p.beside(fmt.Sprintf(p.label, name), "before "+p.instruction(rva))
	}
}
