package breakpad

import (
	"bufio"
	"fmt"
	"iter"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// A PDB's word for a namespace with no name, and dump_syms's.
const pdbAnonymous, anonymous = "`anonymous namespace'", "(anonymous namespace)"

// pdbNameMark is the INFO record of a name that has dump_syms's word in the PDB already, so that changing
// every one back would be wrong. Clang writes such names: "call<&(anonymous namespace)::f>".
const pdbNameMark = "NAME_IN_PDB"

// spell returns a function's name as dump_syms writes it.
func spell(name, parameters string) string {
	return strings.ReplaceAll(name+parameters, pdbAnonymous, anonymous)
}

// asInPDB undoes spell.
func (f *File) asInPDB(full string) string {
	if name, ok := f.pdbNames[full]; ok {
		return name
	}
	return strings.ReplaceAll(full, anonymous, pdbAnonymous)
}

// allNames yields the name and the parameters of each function and inlined call.
func allNames(functions []*symbol.Function) iter.Seq2[string, string] {
	return func(yield func(name, parameters string) bool) {
		for _, f := range functions {
			if !yield(f.Name, f.Parameters) {
				return
			}
			for _, call := range f.Inlines {
				if !yield(call.Name, call.Parameters) {
					return
				}
			}
		}
	}
}

// changesNames reports whether any name is written otherwise than its PDB has it.
func changesNames(functions []*symbol.Function) bool {
	for name, parameters := range allNames(functions) {
		if parameters != "" || strings.Contains(name, pdbAnonymous) {
			return true
		}
	}
	return false
}

// writeSpellingMarks writes the records by which a reader gets the PDB's names back.
func writeSpellingMarks(w *bufio.Writer, functions []*symbol.Function) {
	if !changesNames(functions) {
		return
	}
	fmt.Fprintf(w, "INFO %s\n", parametersMark)
	written := map[string]bool{}
	for name, parameters := range allNames(functions) {
		if !strings.Contains(name, anonymous) && !strings.Contains(parameters, anonymous) {
			continue
		}
		if full := name + parameters; !written[full] {
			written[full] = true
			fmt.Fprintf(w, "INFO %s %s\n", pdbNameMark, recordName(full))
		}
	}
}
