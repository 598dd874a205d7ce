package resolve

import (
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// A flatImage is one function of any size, with its record in front.
type flatImage []byte

const flatRecordAt, flatCodeAt = 4, 16

func (m flatImage) Functions() []xdata.Function {
	return []xdata.Function{{Begin: flatCodeAt, End: uint32(len(m)), UnwindInfo: flatRecordAt}}
}

func (m flatImage) Bytes(rva uint32) []byte { return m[min(int(rva), len(m)):] }

func TestAFunctionTooLargeToFollowIsCutShort(t *testing.T) {
	const mostBlocks = 32_768
	for branches, want := range map[int]bool{100: false, mostBlocks + 1: true} {
		// The body pushes a word that the record does not describe, so the short proof does not serve.
		code := synth.Hex(prolog + "50" + strings.Repeat("74 00", branches) + "58" + epilog)
		image := flatImage(slices.Concat(make([]byte, flatRecordAt), synth.Hex(pushAndAlloc), make([]byte, 4), code))
		rules := New(image)
		// The second answer comes from the survey that the first has kept.
		for _, fromEnd := range []int{1, 2} {
			if got := synth.Must(rules.At(uint32(len(image)-fromEnd), false)).CutShort; got != want {
				t.Errorf("%d branches, %d bytes from the end: cut short is %t", branches, fromEnd, got)
			}
		}
	}
}
