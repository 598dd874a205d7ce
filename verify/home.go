package verify

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file checks that a call leaves its callee the home space.

const homeSize = 4 * wordSize

// checkHomeSpace reports a call whose home space holds the return address or a saved register, and whether it has.
func (w *worker) checkHomeSpace(function uint32, call *flow.Node, state *flow.State) bool {
	depth, known := state.Depth(xdata.RSP)
	reg, offset, holdsSave := state.LowestSave()
	var finding Finding
	switch {
	case call.Assumed:
		return false
	case holdsSave && offset < homeSize:
		finding = homeSpace.at(function, call.RVA,
			"the callee may overwrite the 0x20 bytes from rsp on, and %s is saved at rsp+%#x", reg, offset)
	case known && depth >= wordSize && depth-wordSize < homeSize:
		finding = homeSpace.at(function, call.RVA,
			"the callee may overwrite the 0x20 bytes from rsp on, and the return address is at rsp+%#x", depth-wordSize)
	default:
		return false
	}
	if w.allocatesAfter(call) || !w.expectsHomeSpace(call) {
		return false
	}
	w.report(finding)
	return true
}

// expectsHomeSpace reports whether a callee is to be taken for a Windows function. One that cannot be seen is.
// One in the same file may be a private helper, as those of OpenSSL's and FFmpeg's assembly are, unless it is
// exported, is the thunk of an import, or uses a home space.
func (w *worker) expectsHomeSpace(call *flow.Node) bool {
	if call.Mem.Known && call.Mem.Base == x86.None {
		return call.Mem.Index != x86.None // "call [0x7ffe1000]" is how Wine enters its kernel
	}
	if call.Op != x86.Call || !w.table.Executable(call.Target()) {
		return true
	}
	return w.isExported(call.Target()) || startsAsWindowsFunction(w.table.Bytes(call.Target()))
}

func (c *checker) isExported(rva uint32) bool {
	if c.file == nil {
		return false
	}
	exports, _ := c.file.Exports() // what could be read serves
	return len(symbolsAt(exports, rva)) > 0
}

// startsAsWindowsFunction reports whether code starts with "jmp [import]" or, as MSVC's does, with "mov [rsp+8], rbx".
func startsAsWindowsFunction(code []byte) bool {
	var first x86.Inst
	first.Decode(code)
	if first.Op == x86.JumpVia {
		return first.Src == x86.None && first.Mem.Base == x86.RIP
	}
	onStack := first.Mem.Known && first.Mem.Base == xdata.RSP && first.Mem.Index == x86.None
	inHome := onStack && wordSize <= first.Mem.Disp && first.Mem.Disp < wordSize+homeSize
	return first.Op == x86.Move && first.Dst == x86.None && inHome
}

// dropHomeSpace takes back the findings about home space from index first on.
func (w *worker) dropHomeSpace(first int) {
	kept := slices.DeleteFunc(w.findings[first:], func(f Finding) bool { return f.Rule == homeSpace.Name })
	w.findings = w.findings[:first+len(kept)]
}
