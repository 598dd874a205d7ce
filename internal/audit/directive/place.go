package directive

import (
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

// A listing tells the places in an entry's code by their instructions.
type listing struct {
	*printer
	// bounds has the start of each instruction, and the end of the last that could be decoded.
	bounds []uint32
}

func (p *printer) sweep(r repair.Range) listing {
	bounds := []uint32{r.Begin}
	for rva := r.Begin; rva < r.End; {
		var inst x86.Inst
		inst.Decode(p.file.Bytes(rva))
		if inst.Op == x86.Invalid {
			break
		}
		rva += uint32(inst.Len)
		bounds = append(bounds, rva)
	}
	return listing{p, bounds}
}

// placeOf says where a directive goes so that it takes effect at an address.
func (l listing) placeOf(rva uint32) string {
	i, isBound := slices.BinarySearch(l.bounds, rva)
	switch {
	case i == 0:
		return "before " + l.instruction(rva)
	case isBound:
		return "after  " + l.instruction(l.bounds[i-1])
	case i < len(l.bounds) && flow.Padding(l.file.Bytes(l.bounds[i-1])) > 0:
		// An entry takes in the first byte of the padding after a call that does not return.
		return "after  " + l.instruction(l.bounds[i-1])
	}
	return fmt.Sprintf("at     %#x", l.file.Shown(rva)) // data lies among the instructions
}

// instruction returns an instruction with its address and source line.
func (p *printer) instruction(rva uint32) string {
	syntax := p.file.Disassemble(rva, func(uint32) bool { return false })
	line := fmt.Sprintf("%#-6x %-36s %s", p.file.Shown(rva), syntax, p.file.SourceLine(rva))
	return strings.TrimRight(line, ` \`) // a backslash would join the next line to the comment
}
