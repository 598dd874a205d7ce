package inspect

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// A cell is one box of the picture. Its offset counts from the frame address.
type cell struct {
	offset, size int64
	text         string
}

// writeFrame draws the stack frame at the address that FindFunction was given.
func (f *Function) writeFrame(w *bufio.Writer) {
	result, err := f.rules.At(f.mark, false)
	if err != nil {
		fmt.Fprintf(w, "The frame at %#x is not known: %v\n", f.file.Shown(f.mark), err)
		return
	}
	fmt.Fprintf(w, "The frame at %#x, where cfa = %s:\n\n", f.file.Shown(f.mark), result.Frame)
	depths := map[xdata.Reg]int64{}
	if i := slices.IndexFunc(f.instructions, f.isMarked); i >= 0 && f.instructions[i].depth > 0 && len(f.Fragments) > 0 {
		depths[xdata.RSP] = f.instructions[i].depth
	}
	if !result.Frame.Indirect {
		depths[result.Frame.Base] = result.Frame.Offset
	}
	cells, elsewhere := cellsOf(&result.Rule, depths)
	const width = 30
	border := strings.Repeat(" ", 13) + "+" + strings.Repeat("-", width+2) + "+\n"
	w.WriteString(border)
	for _, c := range cells {
		fmt.Fprintf(w, "  %-10s | %-*s |", rule.Frame{Base: rule.CFA, Offset: c.offset}, width, c.text)
		for reg := range xdata.XMM0 {
			if depth, ok := depths[reg]; ok && -depth == c.offset {
				fmt.Fprintf(w, " <- %s", reg)
			}
		}
		w.WriteString("\n" + border)
	}
	if _, fixed := depths[xdata.RSP]; !fixed {
		w.WriteString("  RSP lies below, at a distance that is not fixed.\n")
	}
	if result.Popped {
		fmt.Fprintf(w, "  The return address has been popped into %s.\n", result.ReturnIn)
	}
	for _, save := range elsewhere {
		fmt.Fprintf(w, "  The caller's %s: %s\n", save.Reg, save)
	}
}

// cellsOf returns the boxes from the highest address down, and the saves that have no place among them.
func cellsOf(r *rule.Rule, depths map[xdata.Reg]int64) (cells []cell, elsewhere []rule.Save) {
	const homeSpace = 32
	cells = []cell{{-8, 8, "return address"}, {homeSpace, 0, "caller's frame"}}
	if r.Popped {
		cells = cells[1:]
	}
	if r.Machine {
		cells = []cell{
			{-8, 8, "interrupted rip"}, {0, 8, "cs"}, {8, 8, "rflags"},
			{rule.MachineRSP, 8, "interrupted rsp"}, {24, 8, "ss"},
		}
	}
	for _, save := range r.Saves {
		save = r.FromCFA(save)
		depth, fixed := depths[save.Base]
		placed := save.Where == rule.InMemory && (save.Base == rule.CFA || fixed)
		if !placed {
			elsewhere = append(elsewhere, save)
		} else {
			cells = append(cells, cell{save.Offset - depth, rule.SizeOf(save.Reg), "saved " + save.Reg.String()})
		}
	}
	for _, depth := range depths {
		holds := func(c cell) bool { return c.offset <= -depth && -depth < c.offset+max(c.size, 1) }
		if !slices.ContainsFunc(cells, holds) {
			cells = append(cells, cell{offset: -depth})
		}
	}
	slices.SortStableFunc(cells, func(a, b cell) int { return cmp.Compare(b.offset, a.offset) })
	return fillGaps(cells), elsewhere
}

// fillGaps names the space between the cells, and drops those that only mark where a register points.
func fillGaps(cells []cell) []cell {
	filled := cells[:1:1]
	for i, c := range cells[1:] {
		if bottom, top := c.offset+c.size, cells[i].offset; bottom < top {
			what := "locals"
			if bottom >= 0 {
				what = "home space"
			}
			filled = append(filled, cell{bottom, top - bottom, fmt.Sprintf("%s, %d bytes", what, top-bottom)})
		}
		if c.text != "" {
			filled = append(filled, c)
		}
	}
	return filled
}
