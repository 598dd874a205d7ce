package inspect

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func TestDisassembleAcrossSections(t *testing.T) {
	const header, sectionHeader, relocation, codeFlags, rel32, external = 20, 40, 10, 0x60000020, 4, 2
	// jne far_part; jne to the start; vzeroall; mov rax, [0]
	hot, cold := synth.Hex("0f85 00000000 | 75f8 | c5fc77 | 488b0425 00000000"), synth.Hex("90 c3")
	hotAt := header + 2*sectionHeader
	relocationAt := hotAt + len(hot) + len(cold)
	object := synth.Bytes(uint16(0x8664), uint16(2), 0, relocationAt+relocation, 1, 0,
		".text\x00\x00\x00", 0, 0, len(hot), hotAt, relocationAt, 0, 1, codeFlags,
		".text$zz", 0, 0, len(cold), hotAt+len(hot), 0, 0, 0, codeFlags,
		hot, cold, 2, 0, uint16(rel32),
		"far_part", 1, uint16(2), uint16(0), uint8(external), uint8(0), 4)
	f := With(t.Context(), nil, "two.o", synth.Must(pecoff.Parse(object)))
	for offset, want := range map[uint32]string{
		0: "jnz far_part", 6: "jnz 0x0", 8: "vzeroall", 11: "mov rax, qword ptr [0x0]",
	} {
		if got := f.Disassemble(f.Sections[0].RVA+offset, func(uint32) bool { return true }); got != want {
			t.Errorf("at %d: got %q, want %q", offset, got, want)
		}
	}
}
