package show

import (
	"cmp"
	"fmt"
	"strings"

	"golang.org/x/arch/x86/x86asm"

	"github.com/unwind64/unwind64/internal/rules/x86"
)

// unknownToX86asm has the instructions of prologs and epilogs that it gets wrong.
var unknownToX86asm = map[string]string{
	"\xf3\x0f\x1e\xfa": "endbr64",
	"\xc5\xf8\x77":     "vzeroupper",
	"\xc4\xe1\x78\x77": "vzeroupper",
	"\xc5\xfc\x77":     "vzeroall",
	"\xc4\xe1\x7c\x77": "vzeroall",
}

// Instruction returns the instruction at the start of code, which lies at an address,
// in Intel's syntax. Name, which may be nil, gives the name of a target or "".
// An instruction that x86asm does not know is shown as its bytes.
func Instruction(code []byte, address uint64, name func(uint64) string) string {
	var inst x86.Inst
	inst.Decode(code)
	if inst.Op == x86.Invalid {
		return "(unknown)"
	}
	if name == nil {
		name = func(uint64) string { return "" }
	}
	// x86asm reads ahead, and may call a short buffer truncated.
	var padded [2 * x86.MaxLen]byte
	copy(padded[:], code[:inst.Len])
	decoded, err := x86asm.Decode(padded[:], 64)
	switch {
	case inst.Op == x86.Push2:
		return fmt.Sprintf("push2 %s, %s", inst.Dst, inst.Src)
	case inst.Op == x86.Pop2:
		return fmt.Sprintf("pop2 %s, %s", inst.Dst, inst.Src)
	case unknownToX86asm[string(code[:inst.Len])] != "":
		return unknownToX86asm[string(code[:inst.Len])]
	case err != nil || decoded.Op == 0 || decoded.Len != int(inst.Len):
		return fmt.Sprintf("(% x)", code[:inst.Len])
	}
	syntax := x86asm.IntelSyntax(decoded, address, func(target uint64) (string, uint64) {
		hasTarget := inst.Op == x86.Call || inst.Op == x86.Jump || inst.Op == x86.Branch || inst.Mem.Base == x86.RIP
		if !hasTarget {
			return "", 0
		}
		return name(target), target
	})
	if distance, ok := decoded.Args[0].(x86asm.Rel); ok && address == 0 {
		// x86asm takes the address 0, where an object's section starts, for unknown.
		target := uint64(int64(inst.Len) + int64(distance))
		mnemonic, _, _ := strings.Cut(syntax, ".")
		return mnemonic + cmp.Or(name(target), fmt.Sprintf("%#x", target))
	}
	return strings.Replace(syntax, "[]", "[0x0]", 1) // x86asm leaves out an address of zero
}
