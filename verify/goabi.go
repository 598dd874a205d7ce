package verify

import (
	"bytes"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// Go's calling convention preserves only RBP, aligns the stack to 8, and checks
// the stack for room by itself. So several rules do not hold for Go's code.

// builtByGo reports whether a file has a mark of Go's linker: a section
// named .symtab or, where a C linker has had the last word, the build information in .data.
func builtByGo(file *pecoff.File) bool {
	const buildInfo, searched = "\xff Go buildinf:", 64 << 10
	return file != nil && slices.ContainsFunc(file.Sections, func(s pecoff.Section) bool {
		if s.Name == ".data" {
			data := file.Bytes(s.RVA)
			return bytes.Contains(data[:min(len(data), searched)], []byte(buildInfo))
		}
		return s.Name == ".symtab"
	})
}

// inGoABI reports whether a fragment has the only record that Go's compiler
// writes, the one for "push rbp; mov rbp, rsp". C code in the same file mostly has others.
func (c *checker) inGoABI(f *table.Fragment) bool {
	ops := f.Chain[0].Info.Ops
	if !c.builtByGo || len(ops) != 2 {
		return false
	}
	return ops[0].Kind == xdata.SetFrame && ops[1].Kind == xdata.PushReg && ops[1].Reg == xdata.RBP
}
