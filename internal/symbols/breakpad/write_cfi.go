package breakpad

import (
	"bufio"
	"strconv"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// A formula is base+offset or, if it loads, [base+offset]+addend. The zero value is no formula.
type formula struct {
	offset, addend int64
	base           xdata.Reg
	loads, present bool
}

func sumOf(base xdata.Reg, offset int64) formula {
	return formula{base: base, offset: offset, present: true}
}

func loadOf(base xdata.Reg, offset int64) formula {
	return formula{base: base, offset: offset, loads: true, present: true}
}

// cfiColumns are the formulas of a rule: one for each register, and then .cfa and .ra.
type cfiColumns [cfiRegisters + 2]formula

const cfaColumn, raColumn = cfiRegisters, cfiRegisters + 1

func (c *cfiColumns) set(r *rule.Rule) {
	clear(c[:])
	c[cfaColumn], c[raColumn] = sumOf(r.Frame.Base, r.Frame.Offset), loadOf(rule.CFA, -8)
	if r.Frame.Indirect {
		c[cfaColumn].loads, c[cfaColumn].addend = true, r.Frame.Addend
	}
	if r.Popped {
		c[raColumn] = sumOf(r.ReturnIn, 0)
	}
	if r.Machine {
		c[xdata.RSP] = loadOf(rule.CFA, rule.MachineRSP)
	}
	for _, save := range r.Saves {
		save = r.FromCFA(save)
		canName := save.Reg < cfiRegisters && (save.Base < cfiRegisters || save.Base == rule.CFA)
		// Breakpad gives up on the whole frame if one formula fails, so a lost register is left as it is.
		if !canName || save.Where == rule.Lost {
			continue
		}
		c[save.Reg] = sumOf(save.Base, save.Offset)
		c[save.Reg].loads = save.Where == rule.InMemory
	}
}

func writeCFI(w *bufio.Writer, run rule.Run) {
	const hex = 16
	before, now := new(cfiColumns), new(cfiColumns)
	for i := range run.Rows {
		row := &run.Rows[i]
		now.set(&row.Rule)
		line := append(w.AvailableBuffer(), "STACK CFI "...)
		if i == 0 {
			line = strconv.AppendUint(append(line, "INIT "...), uint64(row.RVA), hex)
			line = strconv.AppendUint(append(line, ' '), uint64(run.End-row.RVA), hex)
		} else {
			line = strconv.AppendUint(line, uint64(row.RVA), hex)
		}
		if withChanges := appendChanges(line, before, now); len(withChanges) > len(line) {
			w.Write(append(withChanges, '\n'))
		}
		before, now = now, before
	}
}

func appendChanges(line []byte, before, now *cfiColumns) []byte {
	if now[cfaColumn] != before[cfaColumn] {
		line = now[cfaColumn].appendTo(append(line, " .cfa: "...))
	}
	if now[raColumn] != before[raColumn] {
		line = now[raColumn].appendTo(append(line, " .ra: "...))
	}
	for reg := range cfiRegisters {
		f := now[reg]
		switch {
		case f == before[reg]:
			continue
		case !f.present && reg == xdata.RSP:
			f = sumOf(rule.CFA, 0)
		case !f.present:
			f = sumOf(reg, 0)
		}
		line = appendRegister(append(line, ' '), reg)
		line = f.appendTo(append(line, ": "...))
	}
	return line
}

// appendTo appends the formula in postfix.
func (f formula) appendTo(line []byte) []byte {
	line = appendTerm(appendRegister(line, f.base), f.offset)
	if f.loads {
		line = appendTerm(append(line, " ^"...), f.addend)
	}
	return line
}

func appendRegister(line []byte, reg xdata.Reg) []byte {
	if reg == rule.CFA {
		return append(line, ".cfa"...)
	}
	return append(append(line, '$'), reg.String()...)
}

func appendTerm(line []byte, n int64) []byte {
	const decimal = 10
	switch {
	case n < 0:
		return append(strconv.AppendInt(append(line, ' '), -n, decimal), " -"...)
	case n > 0:
		return append(strconv.AppendInt(append(line, ' '), n, decimal), " +"...)
	}
	return line
}
