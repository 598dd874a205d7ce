package verify

import (
	"fmt"
	"math/bits"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file words the fix of a finding. Each function returns "" where it has nothing better than the rule's own.

// Sentences for previousDirective.
const (
	describeAs = "Describe this instruction as %s."
	addAfter   = "Add %s just after this instruction, before .seh_endprologue."
)

// fixedBy gives a finding its own advice, if there is any.
func (f Finding) fixedBy(advice string) Finding {
	if advice != "" {
		f.Fix = advice
	}
	return f
}

func registerNames(registers uint64) string {
	var names []string
	for reg := range flow.Registers(registers) {
		names = append(names, reg.String())
	}
	return strings.Join(names, ", ")
}

func saveDirective(reg xdata.Reg) string {
	if reg >= xdata.XMM0 {
		return ".seh_savexmm " + reg.String()
	}
	return ".seh_savereg " + reg.String()
}

// stackDirective returns the directive for an instruction that has lowered RSP by moved bytes.
func stackDirective(n *flow.Node, moved int64, after *flow.State) string {
	if n == nil || moved <= 0 || moved%wordSize != 0 || n.Op == x86.Push2 {
		return ""
	}
	if reg, filled := after.SavedAt(rule.Save{Base: xdata.RSP}); n.Op == x86.Push && filled && reg.Nonvolatile() {
		return ".seh_pushreg " + reg.String()
	}
	return fmt.Sprintf(".seh_stackalloc %#x", moved)
}

// previousDirective returns the directive for the push or allocation that has just run, in a sentence.
func (w *worker) previousDirective(p *point, sentence string) string {
	_, known := p.state.Depth(xdata.RSP)
	directive := stackDirective(w.code.At(p.previous), p.moved, p.state)
	if !known || directive == "" {
		return ""
	}
	return fmt.Sprintf(sentence, directive)
}

// frameAdvice is for a frame register that has just been set to another place than the table says.
func frameAdvice(p *point, op xdata.Op) string {
	const unit, maxOffset = 16, 240
	if !setsFrame(op) {
		return ""
	}
	frame, knownFrame := p.state.Depth(op.Reg)
	top, knownTop := p.state.Depth(xdata.RSP)
	offset := top - frame
	if !knownFrame || !knownTop || offset < 0 || offset > maxOffset || offset%unit != 0 {
		return ""
	}
	return fmt.Sprintf("Describe this instruction as .seh_setframe %s, %#x.", op.Reg, offset)
}

// slotDirective returns the directive for the slot in which the code has a register, if one can name it.
func slotDirective(p *point, reg xdata.Reg) string {
	save, saved := p.state.Saved(reg)
	base := p.fragment.Body().Establisher
	offset := save.Offset + p.fragment.Body().Depth
	if base.Base != xdata.RSP {
		depth, known := p.state.Depth(base.Base)
		offset, saved = save.Offset+depth-base.Offset, saved && known
	}
	aligned := offset%xmmSize == 0 || (reg < xdata.XMM0 && offset%wordSize == 0)
	if !saved || save.Base != rule.CFA || offset < 0 || !aligned {
		return ""
	}
	return fmt.Sprintf("%s, %#x", saveDirective(reg), offset)
}

// slotAdvice is for a register that is not in the slot that the table names.
func slotAdvice(p *point, reg xdata.Reg) string {
	if p.state.Locate(reg).Where != rule.InMemory {
		return fmt.Sprintf("Store %s in that slot, and leave the slot alone until the epilog.", reg)
	}
	return describeSaveAs(slotDirective(p, reg))
}

// registerAdvice is for an operation that names another register than the one that is stored.
func registerAdvice(p *point, named, stored xdata.Reg) string {
	directive := slotDirective(p, stored)
	for _, op := range p.info().Ops {
		if op.Kind == xdata.PushReg && op.Reg == named && p.follows(op) {
			directive = ".seh_pushreg " + stored.String()
		}
	}
	return describeSaveAs(directive)
}

func describeSaveAs(directive string) string {
	if directive == "" {
		return ""
	}
	return "Describe the save as " + directive + "."
}

// saveAdvice is for registers that need a save, which no directive can stand in for.
func saveAdvice(registers uint64) string {
	first := xdata.Reg(bits.TrailingZeros64(registers))
	example := fmt.Sprintf("push %s with .seh_pushreg %s", first, first)
	if first >= xdata.XMM0 {
		example = "movaps with " + saveDirective(first)
	}
	return fmt.Sprintf("Save %s in the prolog (%s) and restore in the epilog, or use volatile registers.",
		registerNames(registers), example)
}

// describeAdvice is for registers that the code keeps elsewhere. Directives has one for each that lies in a slot.
func describeAdvice(registers uint64, directives map[xdata.Reg]string) string {
	var known, sentences []string
	for reg := range flow.Registers(registers) {
		if directives[reg] != "" {
			known, registers = append(known, directives[reg]), registers&^maskOf(reg)
		}
	}
	if len(known) > 0 {
		sentences = append(sentences, "Add to the prolog, between save and change: "+strings.Join(known, "; ")+".")
	}
	if registers != 0 {
		sentences = append(sentences, saveAdvice(registers))
	}
	return strings.Join(sentences, " ")
}

// entryAdvice is for the first instruction that calls for an entry.
func entryAdvice(n *flow.Node, before, after *flow.State) string {
	from, knownBefore := before.Depth(xdata.RSP)
	to, knownAfter := after.Depth(xdata.RSP)
	directive := stackDirective(n, to-from, after)
	if !knownBefore || !knownAfter || directive == "" {
		return ""
	}
	return "Put it between .seh_proc and .seh_endproc, and describe its prolog, starting with " +
		directive + " after this instruction."
}
