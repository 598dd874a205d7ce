package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// isEnteredByCall reports whether a fragment starts as a function does, with only a return address on the stack.
func isEnteredByCall(t *table.Table, f *table.Fragment) bool {
	return f.StartsFunction() || unsizedProlog(t, f) > 0
}

// unsizedProlog returns the true size of a prolog whose record has the whole frame at offset 0, as that of a .cold
// part does, though the code begins by building that frame. Else it returns 0. Microsoft's linker has written its
// delay-load thunks so:
//
//	mov [rsp+8], rcx; ...; sub rsp, 0x68    with a prolog of size 0, and ALLOC_SMALL 0x68
func unsizedProlog(t *table.Table, f *table.Fragment) (size uint32) {
	const longestProlog = 255
	own, body := &f.Chain[0], f.Body()
	if own.Info.IsChained() || own.Function != f.Entry || own.Info.PrologSize != 0 || f.BodyErr() != nil || body.Machine {
		return 0
	}
	code, depth := t.Bytes(f.Entry.Begin), int64(wordSize)
	code = code[:min(uint64(len(code)), uint64(f.Entry.End-f.Entry.Begin), longestProlog)]
	var inst x86.Inst
	for ; depth < body.Depth; size += uint32(inst.Len) {
		inst.Decode(code[size:])
		switch {
		case inst.Op == x86.Push:
			depth += wordSize
		case inst.Op == x86.AddImm && inst.Dst == xdata.RSP && inst.Imm < 0:
			depth -= inst.Imm
		case (inst.Op != x86.Move && inst.Op != x86.Nop) || inst.Dst == xdata.RSP:
			return 0
		}
	}
	if depth != body.Depth {
		return 0
	}
	return size
}
