package verify

import (
	"bytes"
	"slices"
	"sort"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// This file guesses which private calling convention a function keeps.

const (
	systemVArguments = 1<<xdata.RDI | 1<<xdata.RSI
	// systemVScratch are the registers that Windows preserves, and System V does not.
	systemVScratch = systemVArguments | 0x3ff<<xdata.XMM6
)

// attribute marks the findings, from index first on, that follow from the convention of the function that has just
// been followed. Unsaved are the registers that it overwrites. Its calls need no home space if it is not Windows'.
func (w *worker) attribute(start uint32, first int, unsaved uint64) {
	if len(w.findings) == first {
		return
	}
	signs := w.readSigns()
	convention := w.conventionOf(start, signs, unsaved)
	// A Windows function that calls System V code must save all that this may overwrite.
	callsSystemV := signs.saved&systemVScratch == systemVScratch
	if convention != "" || callsSystemV || unsaved&systemVArguments != 0 {
		w.dropHomeSpace(first)
	}
	for i := first; i < len(w.findings); i++ {
		f := &w.findings[i]
		// System V code can have true records of its frames, so only its registers are a matter of convention.
		if convention != SystemV || f.Rule == unsavedRegister.Name || f.Rule == undescribedSave.Name {
			f.Convention = convention
		}
	}
}

// attributeByRecord marks the findings in V8's other builtins, which show no sign, but share one record with the rest.
func (c *checker) attributeByRecord(findings []Finding) []Finding {
	recordOf := func(f Finding) uint32 {
		entry, _ := c.table.Lookup(f.Function)
		return entry.UnwindInfo
	}
	ofV8 := map[uint32]bool{}
	for _, f := range findings {
		if f.Convention == V8 && c.hasEntry(f.Function) {
			ofV8[recordOf(f)] = true
		}
	}
	for i, f := range findings {
		if f.Convention == "" && ofV8[recordOf(f)] {
			findings[i].Convention = V8
		}
	}
	return slices.DeleteFunc(findings, func(f Finding) bool { return f.Convention == V8 && f.Rule == homeSpace.Name })
}

// signs are what a function's code shows of its convention.
type signs struct {
	saved      uint64 // nonvolatile registers that it stores
	inputs     uint64 // nonvolatile registers whose first value it computes with
	bumpsOCaml bool   // it allocates on OCaml's heap
}

func (w *worker) readSigns() signs {
	var s signs
	for r := w.code.Replay(); r.Next(); {
		n := r.Node
		stored, used := storedBy(n)&^s.saved, computesWith(n)&flow.Nonvolatile&^s.inputs
		if stored|used != 0 { // a state is costly, and most instructions can show no new sign
			changed := r.State().Changed()
			s.saved |= stored &^ changed
			s.inputs |= used &^ changed
		}
		s.bumpsOCaml = s.bumpsOCaml || w.allocatesAsOCaml(n)
	}
	return s
}

// computesWith returns the registers that an instruction is known to use as a number or a pointer.
// A copy of a whole register does not count, since it may be a save.
func computesWith(n *flow.Node) uint64 {
	var used uint64
	if n.Mem.Known && n.Op != x86.Nop {
		used = maskOf(n.Mem.Base) | maskOf(n.Mem.Index)
	}
	switch {
	case n.Op == x86.Compare, n.Op == x86.AddImm, n.Op == x86.AndImm, n.Op == x86.Add:
		used |= maskOf(n.Dst) | maskOf(n.Src)
	case n.Op == x86.Move && n.Size < wordSize:
		used |= maskOf(n.Src)
	case n.Op == x86.Move && n.Dst.Nonvolatile() && n.Dst < xdata.XMM0:
		used |= maskOf(n.Src) // "mov rbx, rdi" keeps an argument over calls
	}
	return used
}

// allocatesAsOCaml reports whether an instruction starts OCaml's "sub r15, 24; cmp r15, [r14]".
func (w *worker) allocatesAsOCaml(n *flow.Node) bool {
	if n.Op != x86.AddImm || n.Dst != xdata.R15 || n.Imm >= 0 {
		return false
	}
	next := w.table.Bytes(n.End())
	return bytes.HasPrefix(next, []byte{0x4d, 0x3b, 0x3e}) || bytes.HasPrefix(next, []byte{0x4d, 0x3b, 0x7e})
}

func (w *worker) conventionOf(start uint32, s signs, unsaved uint64) Convention {
	fragment, _ := w.code.FragmentAt(start)
	switch {
	case w.table.BuiltByGo() && (fragment == nil || fragment.InGoABI()):
		return Go
	case s.bumpsOCaml, w.isNamedByOCaml(start):
		return OCaml
	case fragment != nil && fragment.LinksRBP() && s.inputs&maskOf(xdata.R13) != 0:
		// V8 gives its builtins the record of "push rbp; mov rbp, rsp", and they find its roots through R13.
		return V8
	case s.inputs&systemVArguments != 0 && s.inputs&^systemVArguments == 0 && unsaved&^systemVScratch == 0:
		return SystemV
	}
	return ""
}

// isNamedByOCaml reports whether a function has a name like camlList__map, which is "caml" and a module's.
func (c *checker) isNamedByOCaml(start uint32) bool {
	if c.file == nil {
		return false
	}
	symbols, _ := c.file.Symbols() // what could be read serves
	return slices.ContainsFunc(symbolsAt(symbols, start), func(s pecoff.Symbol) bool {
		module, found := strings.CutPrefix(s.Name, "caml")
		return found && module != "" && 'A' <= module[0] && module[0] <= 'Z'
	})
}

// symbolsAt returns those of a sorted list that name an address.
func symbolsAt(symbols []pecoff.Symbol, rva uint32) []pecoff.Symbol {
	symbols = symbols[sort.Search(len(symbols), func(i int) bool { return symbols[i].RVA >= rva }):]
	return symbols[:sort.Search(len(symbols), func(i int) bool { return symbols[i].RVA > rva })]
}
