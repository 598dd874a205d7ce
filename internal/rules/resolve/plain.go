package resolve

import (
	"math"
	"sync/atomic"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is the short proof that a record is true, which serves for nearly all that compilers emit. Its prolog
// does what the record says, and one pass over the rest finds nothing that touches the frame but whole epilogs.
// That needs no control flow, and costs a seventh of a survey. Whatever it cannot prove is left to the survey.
//
// It assumes two things that a survey checks: no store through a copy of RSP hits a saved register, and
// a chained entry is reached with the frame that its record starts from.

// A Plain is an entry whose record is true at every instruction.
type Plain struct {
	xdata.Function
	// EndOfCode is where the jump tables start that lie at its end, or else its end.
	EndOfCode uint32

	settled  uint32       // where the prolog has ended
	epilogs  []uint32     // the begin and end of each
	compiled atomic.Value // of the result in the body, once it has been asked for
}

// covers reports whether the proof has seen an instruction of the entry. What it took for a jump table may be code.
// The Plain may be nil.
func (p *Plain) covers(q question) bool { return p != nil && q.inside() < p.EndOfCode }

// aboutBody returns a question whose answer holds in all of the body.
func (p *Plain) aboutBody() question { return question{rva: p.settled, isReturn: true} }

// inBody reports whether an instruction of the entry lies in no prolog or epilog. All those have one result.
func (p *Plain) inBody(q question) bool {
	if q.rva < p.settled {
		return false
	}
	for i := 0; i < len(p.epilogs) && !q.isReturn; i += 2 {
		if p.epilogs[i] <= q.rva && q.rva < p.epilogs[i+1] {
			return false
		}
	}
	return true
}

// A prover is the scratch space of short proofs.
type prover struct {
	fragment table.Fragment
	code     []byte // of the entry, up to any jump table
	beyond   []byte // and what follows it
	body     *table.Answer
	saved    uint64 // the registers that the body's rule restores
	depth    int64  // of RSP below the frame address, if the body so far has run in order
	epilogs  []uint32
	watch    x86.Watch
	result   Result
	touched  byte
}

// unknownDepth puts RSP out of the reach of any displacement.
const unknownDepth = 1 << 48

// prove returns what is plain about the entry of p.fragment, or nil if it cannot tell that all is.
// It takes the entry's parents to be plain.
func (p *prover) prove(t *table.Table) *Plain {
	f := &p.fragment
	own, size := &f.Chain[0], f.Entry.End-f.Entry.Begin
	p.code, p.body, p.saved, p.epilogs = t.Bytes(f.Entry.Begin), f.Body(), 0, p.epilogs[:0]
	isUsual := (own.Info.IsChained() || f.StartsFunction()) && own.Function == f.Entry && own.Info.Version < 3 &&
		f.BodyErr() == nil && !p.body.Machine && !isOfV8(f)
	if !isUsual || uint64(len(p.code)) < uint64(size) || uint32(own.Info.PrologSize) > size || !p.hasOneBase() {
		return nil
	}
	p.code, p.beyond = p.code[:size], p.code
	if !p.matchProlog(t) || !p.scanBody() {
		return nil
	}
	plain := &Plain{Function: f.Entry, settled: f.Entry.Begin + uint32(own.Info.PrologSize)}
	plain.EndOfCode = f.Entry.Begin + uint32(len(p.code))
	plain.epilogs = append(plain.epilogs, p.epilogs...)
	return plain
}

// hasOneBase notes the saved registers, and reports whether they and the frame all count from one register.
func (p *prover) hasOneBase() bool {
	for _, save := range p.body.Saves {
		if save.Base != p.body.Frame.Base {
			return false
		}
		p.saved |= 1 << save.Reg
	}
	base := p.body.Frame.Base
	return !p.body.Frame.Indirect && (base == xdata.RSP || p.saved&flow.Nonvolatile&(1<<base) != 0)
}

// scanBody reports whether the code after the prolog leaves the frame alone, outside its epilogs.
func (p *prover) scanBody() bool {
	base := p.body.Frame.Base
	forbidden := flow.Nonvolatile&^p.saved | 1<<base
	p.watchFor(forbidden)
	cutOff := 0 // where the last jump or epilog ended, so that nothing falls into the code there
	var inst x86.Inst
	for at := int(p.fragment.Chain[0].Info.PrologSize); at < len(p.code); at += int(inst.Len) {
		at = x86.Skip(p.beyond, at, len(p.code), &p.watch)
		if at >= len(p.code) {
			break
		}
		inst.Decode(p.beyond[at:])
		changes := inst.Changes()
		switch {
		case inst.Op == x86.Invalid || inst.Op == x86.ReturnFromInterrupt:
			return false
		case inst.Op == x86.Return && at != cutOff && p.fragment.Described():
			return false // the code before it has no frame
		case changes&(1<<xdata.RSP) != 0 || inst.Op == x86.Return:
			end, isEpilog := p.epilogAt(at, &inst)
			switch {
			case isEpilog:
				at, cutOff, inst.Len = end, end, 0
			case changes&forbidden != 0 || inst.Op == x86.Pop || inst.Op == x86.Return:
				return false
			default:
				p.moveRSP(&inst)
			}
		case changes&forbidden != 0:
			return false
		case inst.Op == x86.Jump || inst.Op == x86.JumpVia:
			if p.seemsToLeave(at, &inst) {
				return false
			}
			cutOff = at + int(inst.Len)
		case inst.Mem.Known:
			if !p.noteMemory(at, &inst) {
				return false
			}
		}
	}
	return true
}

// watchFor makes p.watch stop at writes of some registers, and at stores near the saved ones.
func (p *prover) watchFor(writes uint64) {
	const widest = 16 // of the stores that Skip knows
	from, to := int64(math.MaxInt64), int64(math.MinInt64)
	for _, save := range p.body.Saves {
		from, to = min(from, save.Offset-widest), max(to, save.Offset+rule.SizeOf(save.Reg))
	}
	p.watch.Set(writes, p.body.Frame.Base, from, to)
	p.watch.PlaceRSP(p.rspFromBase())
}

// moveRSP notes a change of RSP behind a frame register. Go's compiler allocates there, after
// the prolog that its record has: "push rbp; mov rbp, rsp; sub rsp, 0x28".
func (p *prover) moveRSP(inst *x86.Inst) {
	switch inst.Op {
	case x86.Push:
		p.depth += wordSize
	case x86.AddImm:
		p.depth -= inst.Imm
	default:
		p.depth = unknownDepth
	}
	p.watch.PlaceRSP(p.rspFromBase())
}

// rspFromBase returns where RSP points, counted from the register that the frame counts from.
func (p *prover) rspFromBase() int64 { return p.body.Frame.Offset - p.depth }

// seemsToLeave reports whether Windows takes a jump for a tail call, though the frame is still there.
func (p *prover) seemsToLeave(at int, jump *x86.Inst) bool {
	target := at + int(jump.Len) + int(jump.Imm)
	if !p.fragment.Described() || (jump.Op == x86.Jump && target > 0 && target < len(p.code)) {
		return false
	}
	answer, err := p.fragment.At(p.fragment.Entry.Begin + uint32(at))
	return err != nil || answer.Phase == table.Epilog
}

// noteMemory reports whether an instruction with a memory operand leaves the saved registers alone.
func (p *prover) noteMemory(at int, inst *x86.Inst) bool {
	m := &inst.Mem
	if m.Index != x86.None {
		// MSVC puts jump tables after the code: "mov ecx, [rdx+rax*4+table]", where RDX is the image's base.
		if tableAt := int64(m.Disp) - int64(p.fragment.Entry.Begin); tableAt > int64(at) && tableAt < int64(len(p.code)) {
			p.code = p.code[:tableAt]
		}
		return true
	}
	from := int64(m.Disp)
	switch {
	case !inst.WritesMemory():
		return true
	case m.Base == xdata.RSP:
		from += p.rspFromBase()
	case m.Base != p.body.Frame.Base:
		return true
	}
	for _, save := range p.body.Saves {
		if from < save.Offset+rule.SizeOf(save.Reg) && save.Offset < from+int64(inst.Size) {
			return false
		}
	}
	return true
}

const wordSize = 8
