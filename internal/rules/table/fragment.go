package table

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A Fragment is one entry with its whole chain, ready to give the rule at any
// of its instructions. It is scratch space: Load reuses its memory.
type Fragment struct {
	Entry xdata.Function // as listed in the table
	Chain []Record       // the entry's own record first, and the primary last

	table       *Table
	code        []byte // from Entry.Begin on; an epilog may run past Entry.End
	described   bool
	bodyFrom    uint32 // the offset from which all operations apply
	pastPrologs uint32 // see IsPastPrologs
	body        Answer
	bodyErr     error
	scratch     Answer
}

// Phase is the part of a function that Windows takes an instruction for.
type Phase uint8

// The phases.
const (
	Body Phase = iota
	Prolog
	Epilog
)

// An Answer is what the table says about one instruction.
type Answer struct {
	rule.Rule
	Phase       Phase
	Establisher rule.Frame
	// Depth is how far the operations put RSP below the frame address.
	Depth int64
}

// Load makes f the fragment of an entry.
func (f *Fragment) Load(t *Table, entry xdata.Function) error {
	f.Entry, f.Chain, f.table, f.code = entry, f.Chain[:0], t, t.Bytes(entry.Begin)
	f.described, f.bodyFrom, f.pastPrologs = false, 0, entry.End
	for {
		if len(f.Chain) > MaxChainDepth {
			return errChainTooDeep
		}
		direct, err := Direct(t, entry)
		if err != nil {
			return err
		}
		f.Chain = slices.Grow(f.Chain, 1)[:len(f.Chain)+1]
		record := f.Primary()
		if err := record.Read(t, direct); err != nil {
			return err
		}
		f.described = f.described || len(record.Info.Ops) > 0
		if !record.Info.IsChained() {
			break
		}
		entry = record.Info.Chained
	}
	f.bodyFrom = f.Chain[0].endOfProlog()
	f.bodyErr = f.undoProlog(&f.body, pastProlog)
	if f.bodyErr == nil {
		f.pastPrologs = f.endOfPrologs()
	}
	return nil
}

// endOfPrologs returns where the last prolog of the chain ends that does not lie beyond the fragment.
func (f *Fragment) endOfPrologs() uint32 {
	end := uint64(f.Entry.Begin)
	for i := range f.Chain {
		if record := &f.Chain[i]; record.Begin < f.Entry.End {
			end = max(end, uint64(record.Begin)+uint64(record.endOfProlog()))
		}
	}
	return uint32(min(end, uint64(f.Entry.End)))
}

// Primary returns the record of the function's first fragment.
func (f *Fragment) Primary() *Record { return &f.Chain[len(f.Chain)-1] }

// Described reports whether any record of the chain has an operation.
func (f *Fragment) Described() bool { return f.described }

// InGoABI reports whether the fragment is in a Go program, and has the only record that Go's compiler writes: the
// one for "push rbp; mov rbp, rsp". C code in the same file mostly has others. Go's calling convention
// preserves only RBP, aligns the stack to 8, and checks the stack for room by itself.
func (f *Fragment) InGoABI() bool { return f.LinksRBP() && f.table.BuiltByGo() }

// LinksRBP reports whether the fragment's record describes "push rbp; mov rbp, rsp", and nothing else.
func (f *Fragment) LinksRBP() bool {
	ops := f.Chain[0].Info.Ops
	return len(ops) == 2 && ops[0].Kind == xdata.SetFrame && ops[1].Kind == xdata.PushReg && ops[1].Reg == xdata.RBP
}

// PrologOffset returns the offset that the record's operations are compared with at rva. For an
// indirect entry it counts from the entry that owns the record, and so lies past the prolog.
func (f *Fragment) PrologOffset(rva uint32) uint32 { return rva - f.Chain[0].Begin }

// StartsFunction reports whether a call can arrive at the fragment's first
// instruction. It cannot at a chained fragment, or where operations already
// apply, as in GCC's .cold parts.
func (f *Fragment) StartsFunction() bool {
	if len(f.Chain) > 1 || f.Chain[0].Function != f.Entry {
		return false
	}
	info := &f.Chain[0].Info
	return !slices.ContainsFunc(info.Ops, func(op xdata.Op) bool { return executed(info, op, 0) })
}

// Body returns the rule where all operations apply. It means nothing if there is a BodyErr.
func (f *Fragment) Body() *Answer { return &f.body }

// BodyErr returns why the operations of the chain cannot all be undone, or nil.
func (f *Fragment) BodyErr() error { return f.bodyErr }

// HandlerApplies reports whether Windows calls the function's handler for an instruction.
func (f *Fragment) HandlerApplies(rva uint32, phase Phase) bool {
	primary := f.Primary()
	inFirstProlog := rva-primary.Begin < uint32(primary.Info.PrologSize)
	return primary.Info.HasHandler() && phase != Epilog && !inFirstProlog
}

// At returns what Windows does at rva. The answer is valid until the next use of f.
func (f *Fragment) At(rva uint32) (*Answer, error) {
	own := &f.Chain[0]
	if own.Info.Version == 1 {
		// Windows looks for no epilog where there is no operation.
		if f.described && f.matchEpilog(rva) {
			return &f.scratch, nil
		}
		return f.OutsideEpilog(rva)
	}
	for i := range own.Info.Epilogs {
		e := &own.Info.Epilogs[i]
		done := rva - e.Start(own.Function) // before the epilog, this wraps
		if done < e.Size {
			return &f.scratch, f.undoEpilog(&f.scratch, e, done)
		}
	}
	return f.OutsideEpilog(rva)
}

// OutsideEpilog is like At, for an instruction that is known to be in no epilog.
func (f *Fragment) OutsideEpilog(rva uint32) (*Answer, error) {
	offset := f.PrologOffset(rva)
	if offset >= f.bodyFrom && !f.precedesParentsOperation(rva) {
		return &f.body, f.bodyErr
	}
	return &f.scratch, f.undoProlog(&f.scratch, offset)
}

// IsPastPrologs reports whether an instruction lies in the fragment, and later than the first after any prolog.
// Outside an epilog, the body's rule then holds.
func (f *Fragment) IsPastPrologs(rva uint32) bool { return f.pastPrologs < rva && rva < f.Entry.End }

// MayBeInEpilog spares the search for an epilog at the commonest instructions.
func (f *Fragment) MayBeInEpilog(inst *x86.Inst) bool {
	const epilogOps = 1<<x86.Pop | 1<<x86.Return | 1<<x86.Jump | 1<<x86.JumpVia | 1<<x86.Invalid
	setsRSP := inst.Dst == xdata.RSP || inst.Writes&(1<<xdata.RSP) != 0
	// Versions after the first say where their epilogs are.
	return epilogOps>>inst.Op&1 != 0 || setsRSP || f.Chain[0].Info.Version != 1
}

// precedesParentsOperation reports whether a parent has an operation that has yet to take effect at rva.
func (f *Fragment) precedesParentsOperation(rva uint32) bool {
	parents := f.Chain[1:]
	for i := range parents {
		for _, op := range parents[i].Info.Ops {
			if !executed(&parents[i].Info, op, rva-parents[i].Begin) {
				return true
			}
		}
	}
	return false
}
