package verify

import (
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/xdata"
)

// An examination is what has been found in one entry. One fault shows
// at many instructions, and an examination keeps one finding for each cause.
type examination struct {
	function     uint32
	findings     []Finding // at most one for each rule: the first in the code
	doubt        string    // the first that arose
	prologProbes bool      // some instruction of the prolog is taken for a probe
	cramped      bool      // a call without home space has been reported

	frameFault *Finding  // the first error about the frame address, from which the others follow
	frameBase  xdata.Reg // the register that the table counts from there
	explained  uint64    // registers that a finding accounts for

	unrestored map[xdata.Reg]Finding // by an epilog, as far as can be seen
	reloaded   uint64                // on the way out, from an unknown place

	overwritten   changes // the caller's value is gone
	keptElsewhere changes // the code has a copy of it
}

// changes gathers nonvolatile registers that the code changes, and that the table does not restore.
type changes struct {
	registers  uint64
	first      uint32               // the first instruction that changes one
	inBody     bool                 // more than a sampler can meet the change
	directives map[xdata.Reg]string // that would describe the saves
}

func (c *changes) noteDirective(reg xdata.Reg, directive string) {
	if c.directives == nil {
		c.directives = map[xdata.Reg]string{}
	}
	c.directives[reg] = directive
}

func (c *changes) add(other changes) {
	for reg := range flow.Registers(other.registers &^ c.registers) {
		c.noteDirective(reg, other.directives[reg])
	}
	c.registers |= other.registers
	c.inBody = c.inBody || other.inBody
}

func (e *examination) noteUnrestored(reg xdata.Reg, f Finding) {
	if e.unrestored == nil {
		e.unrestored = map[xdata.Reg]Finding{}
	}
	e.unrestored[reg] = f
}

func (e *examination) unrestoredRegisters() (registers uint64) {
	for reg := range e.unrestored {
		registers |= maskOf(reg)
	}
	return registers
}

func (e *examination) doubtf(format string, args ...any) {
	if e.doubt == "" {
		e.doubt = fmt.Sprintf(format, args...)
	}
}

// note keeps a finding, unless there is one by the same rule that lies no later in the code.
func (e *examination) note(f Finding) {
	i := slices.IndexFunc(e.findings, func(other Finding) bool { return other.Rule == f.Rule })
	switch {
	case i < 0:
		e.findings = append(e.findings, f)
	case f.Address < e.findings[i].Address:
		e.findings[i] = f
	}
}

// precedesFrameFault reports whether a fault at an address would be the first about the frame.
func (e *examination) precedesFrameFault(address uint32) bool {
	return e.frameFault == nil || address < e.frameFault.Address
}

// reachedOrDoubt reports whether the state at p follows from the function's start.
// If it does not, a difference there refutes nothing, and is recorded as a doubt.
func (w *worker) reachedOrDoubt(e *examination, p *point) bool {
	if p.Assumed || w.orphan {
		e.doubtf("no path was found to offset %#x, and the code there does not fit the record", p.offset())
		return false
	}
	return true
}

// provenOrDoubt is reachedOrDoubt for a difference that a call which does not return could
// explain: what follows it may be data, or code that another path reaches with another frame.
func (w *worker) provenOrDoubt(e *examination, p *point) bool {
	// However an orphan is entered, its record must not contradict itself on the way from its first instruction.
	if w.orphan && !p.Assumed && !p.state.Called() {
		return true
	}
	if !w.reachedOrDoubt(e, p) {
		return false
	}
	// An epilog is no data, and only a jump that was not understood could be its other way in.
	if w.code.Proves(p.Node, p.state) || (w.leadsStraightOut(p.Node) && !w.hasUnknownWaysIn) {
		return true
	}
	e.doubtf("the code at offset %#x does not fit the record, but the call before it may not return", p.offset())
	return false
}

// savesProvenOrDoubt is provenOrDoubt where table and code agree on the frame. That leaves no doubt of RSP,
// so it is enough that the instruction can run, as in MSVC's fragments that end in a throw.
func (w *worker) savesProvenOrDoubt(e *examination, p *point) bool {
	return (!w.orphan && w.code.Reaches(p.Node, p.state)) || w.provenOrDoubt(e, p)
}

func (w *worker) noteIfReached(e *examination, p *point, f Finding) {
	if w.reachedOrDoubt(e, p) {
		e.note(f)
	}
}

// conclude reports what an examination has found.
func (w *worker) conclude(e *examination) {
	for reg := range flow.Registers(e.unrestoredRegisters()) {
		if f := e.unrestored[reg]; e.reloaded&maskOf(reg) != 0 {
			e.doubtf("%s is loaded from an unknown place before offset %#x", reg, f.Address-e.function)
		} else {
			e.note(f)
		}
	}
	if f := e.frameFault; f != nil {
		if f.Rule == rspMoved.Name || f.Rule == wrongFrame.Name {
			f.Address = w.blameInLoop(f.Address, e.frameBase)
		}
		// With the frame wrong, the epilogs are bound to look wrong too.
		e.findings = slices.DeleteFunc(e.findings, func(f Finding) bool {
			return f.Rule == unrecognizedEpilog.Name || f.Rule == falseEpilog.Name
		})
		e.findings = append(e.findings, *e.frameFault)
	}
	w.findings = append(w.findings, e.findings...)
	if e.doubt != "" {
		w.leaveUndecided(e.function, e.doubt)
	}
}

// reportChanges reports the changes of one kind in all of a function's entries, which are in order.
// The first of the gravest findings names every register, and the rest are marked as repeats of it.
func (w *worker) reportChanges(kind func(*examination) changes, r Rule, whatCodeDoes string) {
	describe := func(f Finding, c changes) Finding {
		f.Message = fmt.Sprintf("the table has no save of %s; the code %s", registerNames(c.registers), whatCodeDoes)
		return f.fixedBy(describeAdvice(c.registers, c.directives))
	}
	var all changes
	lead := -1
	for i := range w.examinations {
		e := &w.examinations[i]
		c := kind(e)
		c.registers &^= e.explained
		if c.registers == 0 {
			continue
		}
		finding := describe(r.at(e.function, w.blameChange(c.first, c.registers), ""), c)
		finding.Repeat = true
		if !c.inBody {
			finding = finding.as(Warning)
		}
		if lead < 0 || (c.inBody && !all.inBody) {
			lead = len(w.findings)
		}
		w.report(finding)
		all.add(c)
	}
	if lead >= 0 {
		w.findings[lead] = describe(w.findings[lead], all)
		w.findings[lead].Repeat = false
	}
}
