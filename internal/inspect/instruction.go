package inspect

import (
	"fmt"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/show"
)

// Disassemble returns the instruction at an address as plain text, with its target by name.
// A jump within its section is shown by number if isOwn reports that the target is in the same function.
func (f *File) Disassemble(rva uint32, isOwn func(target uint32) bool) string {
	code := f.Bytes(rva)
	var inst x86.Inst
	inst.Decode(code)
	isJump := inst.Op == x86.Jump || inst.Op == x86.Branch
	// An object's targets are shown as offsets, like its instructions.
	shift := rva - f.Shown(rva)
	return text.Plain(show.Instruction(code, uint64(rva-shift), func(shown uint64) string {
		target := uint32(shown) + shift
		isNear := f.InOneSection(rva, target)
		if isJump && isNear && isOwn(target) {
			return ""
		}
		name := f.Describe(target)
		if section := f.Section(target); name == "" && section != "" && !isNear {
			return fmt.Sprintf("%s+%#x", section, f.Shown(target))
		}
		return name
	}))
}

// InOneSection reports whether two addresses lie in the same section.
func (f *File) InOneSection(a, b uint32) bool { return f.SectionAt(a) == f.SectionAt(b) }

// SourceLine returns where the instruction at an address was written, as "file:line" in plain text, or "".
func (f *File) SourceLine(rva uint32) string {
	position := f.Names.LineAt(rva)
	if position.Line == 0 {
		return ""
	}
	return fmt.Sprintf("%s:%d", text.Plain(position.File), position.Line)
}
