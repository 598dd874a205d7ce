package crash

import (
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

const (
	maxThunks        = 4       // in a row
	maxTailCallSteps = 1 << 12 // instructions of one function that are searched for a jump out of it
	maxTailCallSites = 1 << 12 // calls of one dump whose target is not plainly their callee
)

var errLongTailCallSearch = fmt.Errorf(
	"only %d instructions of a function are searched for a tail call, which is the limit", maxTailCallSteps)

// A strayCall is a frame whose call does not lead to the start of its callee's function.
type strayCall struct {
	caller, callee *Frame
	target         uint64
}

// noteTailCalls sets TailCalled where a frame calls one function, and its callee is certainly in another.
func (j *job) noteTailCalls() error {
	type step struct{ returnAddress, callee uint64 }
	batches, err := inBatches(j, j.findStrayCalls)
	if err != nil {
		return err
	}
	hidden := map[step]string{}
	for _, call := range slices.Concat(batches...) {
		key := step{call.caller.RIP, call.callee.Instruction()}
		if _, known := hidden[key]; !known {
			if len(hidden) == maxTailCallSites {
				j.warnf("only %d calls are examined for a tail call, which is the limit", maxTailCallSites)
				continue
			}
			m := j.moduleAt(call.caller.Instruction())
			name, err := m.hiddenFunction(uint32(call.target-m.Base), call.callee)
			if err != nil {
				j.warnf("%v", err)
			}
			hidden[key] = name
		}
		call.caller.TailCalled = hidden[key]
	}
	return nil
}

func (j *job) findStrayCalls(threads []Thread) (calls []strayCall) {
	targets := map[uint64]uint64{} // of the call before a return address; 0 if there is none to go by
	for _, t := range threads {
		for i := 1; i < len(t.Frames); i++ {
			caller, callee := &t.Frames[i], &t.Frames[i-1]
			if callee.Symbol == nil || caller.Guess || caller.Damaged || !caller.IsReturn {
				continue
			}
			target, known := targets[caller.RIP]
			if !known {
				target = j.directCallBefore(caller.RIP)
				targets[caller.RIP] = target
			}
			if target != 0 && target != startOf(callee) {
				calls = append(calls, strayCall{caller, callee, target})
			}
		}
	}
	return calls
}

func startOf(f *Frame) uint64 { return f.Instruction() - uint64(f.Symbol.Offset) }

// directCallBefore returns the target of the call that ends at an address in a module with an image and names.
// It returns 0 if there is none, or the bytes can be read in another way.
func (j *job) directCallBefore(address uint64) (target uint64) {
	m := j.moduleAt(address - 1)
	if m == nil || m.image == nil || m.naming == nil {
		return 0
	}
	rva := uint32(address - m.Base)
	for call := range x86.CallsEnding(x86.Before(m.image.Bytes, rva)) {
		if call.Op != x86.Call {
			return 0
		}
		target = m.Base + uint64(call.Target(rva-uint32(call.Len)))
	}
	return target
}

// hiddenFunction returns the name of the function that a call leads to, if that left by a tail call.
func (m *loadedModule) hiddenFunction(target uint32, callee *Frame) (string, error) {
	start, called := m.pastThunks(target)
	switch {
	case called == nil || called.Offset != 0 || called.Folded: // the name is not sure
		return "", nil
	case strings.Contains(strings.ToLower(callee.Symbol.Function), "consolidate"):
		return "", nil // the system runs a catch block from such a frame, which stands in for those that were unwound
	case callee.Module == m.Module && m.isPartOf(callee, start, called.Function):
		return "", nil
	}
	if jumps, err := m.jumpsOut(start, called.Function); !jumps {
		return "", err
	}
	return called.Function, nil
}

// pastThunks follows the jumps that a linker puts before a function. It returns no symbol for an import.
// A function whose whole body is a jump is told from a thunk by its source line.
func (m *loadedModule) pastThunks(rva uint32) (uint32, *Symbol) {
	for range maxThunks {
		symbol, _ := m.naming.cachedSymbolAt(rva) // damage costs only the note
		var first x86.Inst
		first.Decode(m.image.Bytes(rva))
		hasLine := symbol != nil && symbol.Offset == 0 && symbol.Line != 0
		switch {
		case hasLine || (first.Op != x86.Jump && first.Op != x86.JumpVia):
			return rva, symbol
		case first.Op == x86.JumpVia:
			return rva, nil
		}
		rva = first.Target(rva)
	}
	return rva, nil
}

// isPartOf reports whether a frame may be in a function, under whatever name.
func (m *loadedModule) isPartOf(f *Frame, start uint32, function string) bool {
	// GCC names the parts that it splits off "f.cold" or "f.part.0", and NASM a label "f.loop".
	name := f.Symbol.Function
	isPiece := strings.HasPrefix(name, function+".") || strings.Contains(name, ".cold")
	if name == function || isPiece || slices.Contains(f.Symbol.FoldedWith, function) {
		return true
	}
	if startOf(f) == m.Base+uint64(start) {
		return true
	}
	functions := m.naming.Table()
	entry, listed := functions.Lookup(uint32(f.Instruction() - m.Base))
	if !listed {
		return false
	}
	primary, err := table.Primary(functions, entry)
	return err != nil || (primary.Begin <= start && start < primary.End)
}

// jumpsOut reports whether a function has a jump that can be a tail call.
func (m *loadedModule) jumpsOut(start uint32, function string) (bool, error) {
	entry, listed := m.naming.Table().Lookup(start)
	isInside := func(rva uint32) bool {
		if listed && entry.Begin <= rva && rva < entry.End {
			return true
		}
		symbol, _ := m.naming.cachedSymbolAt(rva)
		return symbol != nil && symbol.Function == function
	}
	seen := map[uint32]bool{}
	for pending := []uint32{start}; len(pending) > 0; pending = pending[1:] {
		rva := pending[0]
		if seen[rva] {
			continue
		}
		if len(seen) == maxTailCallSteps {
			return false, errLongTailCallSearch
		}
		seen[rva] = true
		var inst x86.Inst
		inst.Decode(m.image.Bytes(rva))
		switch inst.Op {
		case x86.Invalid, x86.Trap, x86.Return, x86.ReturnFromInterrupt:
		case x86.JumpVia: // a switch has no REX.W, and takes no target from a fixed slot
			if inst.Size == 8 || inst.Mem.Base == x86.RIP {
				return true, nil
			}
		case x86.Jump, x86.Branch:
			if !isInside(inst.Target(rva)) {
				return true, nil
			}
			pending = append(pending, inst.Target(rva))
			if inst.Op == x86.Branch {
				pending = append(pending, rva+uint32(inst.Len))
			}
		default:
			pending = append(pending, rva+uint32(inst.Len))
		}
	}
	return false, nil
}
