package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is the part of the short proof that checks an epilog.

// epilogAt returns the end of the epilog that an instruction starts, if Windows unwinds all of it rightly. The first
// instruction may be one that Windows takes for the body's last, as MSVC's "mov rsp, r11" and all of version 2 are.
func (p *prover) epilogAt(start int, first *x86.Inst) (end int, ok bool) {
	f, at, inst := &p.fragment, start, *first
	if inst.Op != x86.Pop && inst.Op != x86.Return {
		at += int(inst.Len)
	}
	// An epilog may run on into the next entry.
	code, popped := p.beyond[:min(len(p.beyond), len(p.code)+maxEpilog)], at
	depth := int64(wordSize)
	for ; at < len(code); at += int(inst.Len) {
		inst.Decode(code[at:])
		if inst.Op != x86.Pop {
			break
		}
		depth += wordSize
	}
	leaves := inst.Op == x86.Return || inst.Op == x86.Jump || inst.Op == x86.JumpVia
	if !leaves || at >= len(code) || first.Changes()&^(1<<xdata.RSP|p.saved)&flow.Nonvolatile != 0 {
		return 0, false
	}
	end = at + int(inst.Len)
	if !f.Described() {
		return end, start == at
	}
	if !p.freesFrame(first, depth) {
		return 0, false
	}
	if popped < len(p.code) && !p.popsWhatWasPushed(popped, depth, popped == start) {
		return 0, false
	}
	p.epilogs = append(p.epilogs, f.Entry.Begin+uint32(start), f.Entry.Begin+uint32(end))
	return end, true
}

const maxEpilog = 32

// freesFrame reports whether an instruction can start an epilog whose pops and return take depth bytes.
// V8's "push 0x22; jmp other" moves RSP and leaves too, but with its frame.
func (p *prover) freesFrame(first *x86.Inst, depth int64) bool {
	pushed := int64(wordSize)
	for i := range p.fragment.Chain {
		for _, op := range p.fragment.Chain[i].Info.Ops {
			if op.Kind == xdata.PushReg {
				pushed += wordSize
			}
		}
	}
	popsAll := depth == pushed && depth > wordSize
	popsEnough := popsAll || p.body.Frame.Base == xdata.RSP
	switch first.Op {
	case x86.Return:
		return true // only a path without the frame leads here
	case x86.Pop:
		return popsEnough && depth == p.depth
	case x86.AddImm:
		return popsEnough && first.Imm+depth == p.depth
	case x86.Lea, x86.Move:
		// How far these go is not known, but the pops after them show that it is to the pushes.
		return popsAll
	}
	return false
}

// popsWhatWasPushed reports whether Windows sees an epilog at an offset, with each register where the body has it.
func (p *prover) popsWhatWasPushed(at int, depth int64, isWhole bool) bool {
	answer, err := p.fragment.At(p.fragment.Entry.Begin + uint32(at))
	if err != nil || answer.Phase != table.Epilog || answer.Frame != (rule.Frame{Base: xdata.RSP, Offset: depth}) {
		return false
	}
	for _, save := range answer.Saves {
		inBody, saved := p.body.Find(save.Reg)
		switch {
		case saved && p.body.FromCFA(inBody) == answer.FromCFA(save):
		case !save.Reg.Nonvolatile() && isWhole && answer.Frame == p.body.Frame:
			// LLVM frees one word by "pop rcx".
		default:
			return false
		}
	}
	return true
}
