package resolve

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// hybrid is an ARM64EC image, whose second page of code is ARM64.
type hybrid struct{ *synth.Image }

func (h hybrid) Executable(rva uint32) bool { return rva-synth.CodeAt < uint32(len(h.Code)) }
func (hybrid) IsARM64(rva uint32) bool      { return rva&^0xfff == synth.CodeAt+0x1000 }
func (hybrid) ImageBase() uint64            { return synth.Base }

func TestARM64CodeIsNotReadAsX64(t *testing.T) {
	var image synth.Image
	// The fast-forward sequence of an export: mov rax, rsp; mov [rax+0x20], rbx; push rbp; pop rbp; jmp function
	image.AddCode("48 8b c4 48 89 58 20 55 5d e9 f2 0f 00 00" + strings.Repeat("cc", 0x1000-14))
	image.AddCode("58 c3 00 91") // add x24, x26, #48, which x64 reads as "pop rax; ret"
	rules := New(hybrid{&image})
	for offset, want := range map[uint32]string{0: "rsp+0x8", 8: "rsp+0x10", 9: "rsp+0x8"} {
		if got := synth.Must(rules.At(synth.CodeAt+offset, false)); got.Guess || got.Frame.String() != want {
			t.Errorf("at %d: %s, want the frame %s", offset, describe(got, nil), want)
		}
	}
}
