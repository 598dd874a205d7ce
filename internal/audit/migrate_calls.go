package audit

import (
	"encoding/binary"
	"slices"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

// calledFunctions returns the functions with no entry that revision 1 looked at, as far as they have no name: those
// that code with an entry calls or jumps to, and those that they lead to. All of them share one key, and
// more are found today, so these must be the ones that use up its count.
func calledFunctions(file *inspect.File) map[uint32]bool {
	const maxSteps = 1 << 22
	table := file.Names.Table()
	called := map[uint32]bool{}
	var pending []uint32
	note := func(target uint32) {
		if _, hasEntry := table.Lookup(target); !hasEntry && !called[target] && file.Executable(target) {
			called[target] = true
			pending = append(pending, target)
		}
	}
	for _, target := range directTargets(file) {
		note(target)
	}
	exports, _ := file.Exports() // what could be read serves
	for _, export := range exports {
		note(export.RVA)
	}
	var code resolve.Function
	for steps := 0; len(pending) > 0 && steps < maxSteps; steps += code.Steps + 1 {
		start := pending[0]
		pending = pending[1:]
		if code.Follow(table, start) != nil {
			continue
		}
		for n := range code.All() {
			if n.Op == x86.Call && n.Exit != flow.Undecodable {
				note(n.Target())
			}
		}
	}
	return called
}

// directTargets returns where the bytes of call rel32 and jmp rel32 lead, in code that has an entry.
// Other bytes that look like them seldom lead to the start of a function.
func directTargets(file *inspect.File) []uint32 {
	const call, jump, size = 0xe8, 0xe9, 5
	var targets []uint32
	scanned := uint32(0) // entries may overlap
	for _, entry := range file.Names.Table().Entries() {
		begin := max(entry.Begin, scanned)
		if begin >= entry.End {
			continue
		}
		code := file.Bytes(begin)
		code = code[:min(uint64(len(code)), uint64(entry.End-begin))]
		for i := 0; i+size <= len(code); i++ {
			if code[i] == call || code[i] == jump {
				targets = append(targets, begin+uint32(i)+size+binary.LittleEndian.Uint32(code[i+1:]))
			}
		}
		scanned = entry.End
	}
	slices.Sort(targets)
	return slices.Compact(targets)
}
