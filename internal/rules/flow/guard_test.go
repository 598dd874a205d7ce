package flow_test

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// The offsets in a function that withSwitch builds.
const (
	caseSize   = 2
	casesAt    = 0x40 // three of ud2
	defaultAt  = 0x46 // one more
	elementsAt = 0x48
)

// withSwitch builds a function from the hex of its dispatch, in which a word stands for the distance to its label.
// "table" has the three cases relative to itself, and then an element that leads into the middle of an
// instruction. At 0x1058 are the cases as RVAs, and at 0x1064 the bytes that select among them.
func withSwitch(dispatch string) *program {
	var code []byte
	for word := range strings.FieldsSeq(dispatch) {
		switch word {
		case "default":
			code = append(code, byte(defaultAt-len(code)-1))
		case "table":
			code = binary.LittleEndian.AppendUint32(code, uint32(elementsAt-len(code)-4))
		case "image":
			code = binary.LittleEndian.AppendUint32(code, uint32(-synth.CodeAt-len(code)-4))
		default:
			code = append(code, synth.Hex(word)...)
		}
	}
	code = append(code, bytes.Repeat([]byte{0xcc}, casesAt-len(code))...)
	p := oneFunction(append(code, synth.Hex("0f0b 0f0b 0f0b 0f0b")...))
	p.code = append(p.code, synth.Hex("f8ffffff faffffff fcffffff ffffffff | 40100000 42100000 44100000 | 0001010002")...)
	return p
}

func TestWhichCasesAreSure(t *testing.T) {
	const (
		// lea rdx, [table]; movsxd rax, [rdx+rcx*4]; add rax, rdx; jmp rax
		byRCX = " 488d15 table 4863048a 4801d0 ffe0"
		// mov eax, [rbp+0x10]; lea rdx, [rax*4]; lea rax, [table]; mov eax, [rdx+rax]; cdqe; lea rdx, [table]; ...
		byLocal = " 8b4510 488d148500000000 488d05 table 8b0402 4898 488d15 table 4801d0 ffe0"
		// lea rdx, [image]; movzx eax, byte [rdx+rcx+0x1064]; mov ecx, [rdx+rax*4+0x1058]; add rcx, rdx; jmp rcx
		byBytes = " 488d15 image 0fb6840a64100000 8b8c8258100000 4801d1 ffe1"
	)
	for _, test := range []struct {
		name, dispatch string
		sure           int
	}{
		{"GCC -O2: cmp ecx, 1; ja; mov ecx, ecx", "83f901 77 default 89c9" + byRCX, 2},
		{"cmp ecx, 2; ja", "83f902 77 default" + byRCX, 3},
		{"cmp al, 1; ja; movzx ecx, al", "3c01 77 default 0fb6c8" + byRCX, 2},
		{"cmp al, 1; ja; movzx ecx, ah", "3c01 77 default 0fb6cc" + byRCX, 0},
		{"cmp al, 1; ja; movzx cx, al", "3c01 77 default 660fb6c8" + byRCX, 0},
		{"cmp ax, 1; ja; movzx ecx, ax", "6683f801 77 default 0fb7c8" + byRCX, 2},
		{"cmp ecx, 1; mov eax, 0; ja", "83f901 b800000000 77 default" + byRCX, 2},
		{"cmp ecx, 1; mov ecx, eax; ja", "83f901 89c1 77 default" + byRCX, 0},
		{"cmp ecx, 1; test eax, eax; ja", "83f901 85c0 77 default" + byRCX, 0},
		{"cmp ecx, 1; ja; mov ecx, [rax]", "83f901 77 default 8b08" + byRCX, 0},
		{"cmp ecx, 1; jg", "83f901 7f default" + byRCX, 0},
		{"cmp ecx, 1; jbe to the switch", "83f901 7602 eb default" + byRCX, 2},
		{"cmp ecx, 1; jbe away from the switch", "83f901 76 default" + byRCX, 0},
		{"cmp r8d, 1; ja, and then a switch on ecx", "4183f801 77 default" + byRCX, 0},
		{"a check against a register", "39d1 77 default" + byRCX, 0},
		{"a check against too large a number", "81f900000100 77 default" + byRCX, 0},
		{"a second, closer check", "83f902 77 default 83f901 77 default" + byRCX, 2},
		{"a check of a constant", "b901000000 83f901 77 default" + byRCX, 2},
		{"cmp ecx, 1; ja; lea rcx, [rcx+rsi]", "83f901 77 default 488d0c31" + byRCX, 0},
		{"cmp dword [rbx+rsi*4], 1; ja; mov r8d, edx", "833cb301 77 default 4189d0 8b0cb3" + byRCX, 2},
		{"another index after the check", "833cb301 77 default 89d6 8b0cb3" + byRCX, 0},
		{"a check in another segment", "64833b01 77 default 658b0b" + byRCX, 0},
		{"a path around the check", "7405 83f901 77 default" + byRCX, 0},
		{"no check", "74 default" + byRCX, 0},
		{"GCC -O0: cmp dword [rbp+0x10], 1; ja", "837d1001 77 default" + byLocal, 2},
		{"a check of another local", "837d1801 77 default" + byLocal, 0},
		{"a store after the check", "837d1001 77 default 894d10" + byLocal, 0},
		{"another base after the check", "837d1001 77 default 4889cd" + byLocal, 0},
		{"clang -O0 checks a copy: mov [rsp+8], rcx; sub rcx, 1; ja; mov rcx, [rsp+8]",
			"48894c2408 4883e901 77 default 488b4c2408" + byRCX, 0},
		{"MSVC's two levels", "83f903 77 default" + byBytes, 2},
		{"MSVC's two levels, to the last byte", "83f904 77 default" + byBytes, 3},
		{"MSVC's two levels with no check", "74 default" + byBytes, 0},
	} {
		t.Run(test.name, func(t *testing.T) {
			var a flow.Analysis
			follow(t, &a, withSwitch(test.dispatch))
			for i := range 3 {
				n := a.At(uint32(synth.CodeAt + casesAt + caseSize*i))
				if isSure := n != nil && !n.Assumed; isSure != (i < test.sure) {
					t.Errorf("case %d is sure: %t", i, isSure)
				}
			}
			if a.At(synth.CodeAt+casesAt) == nil {
				t.Error("the table is not followed")
			}
			if a.At(synth.CodeAt+defaultAt+1) != nil {
				t.Error("the middle of an instruction is decoded")
			}
			if a.HasUnknownWaysIn() != (test.sure == 0) {
				t.Errorf("HasUnknownWaysIn is %t", a.HasUnknownWaysIn())
			}
		})
	}
}

func TestRSPAfterAProbeLoop(t *testing.T) {
	// lea r11, [rsp-0x2000]; again: sub rsp, 0x1000; test [rsp], rsp
	const loop = "4c8d9c2400e0ffff 4881ec00100000 48852424"
	for _, test := range []struct {
		text, end string
		known     bool
	}{
		{"cmp rsp, r11; jne again", "4c39dc 75f0", true},
		{"cmp r11, rsp; jne again", "4939e3 75f0", true},
		{"cmp rsp, r11; je done; jmp again", "4c39dc 7402 ebee", true},
		{"cmp rsp, r11; je again", "4c39dc 74f0", false},
		{"cmp rsp, r11; ja again", "4c39dc 77f0", false},
		{"cmp rsp, r10; jne again", "4c39d4 75f0", false},
	} {
		var a flow.Analysis
		code := synth.Hex(loop + test.end + "cc")
		follow(t, &a, oneFunction(code))
		depth, known := int64(0), false
		for n, s := range a.All() {
			if n.End() == synth.CodeAt+uint32(len(code)) {
				depth, known = s.Depth(rsp)
			}
		}
		if known != test.known || (known && depth != 0x2008) {
			t.Errorf("%s: the depth is %#x, %t", test.text, depth, known)
		}
	}
}

func TestACheckForgetsNothingThatARuleNeeds(t *testing.T) {
	// mov rax, rsp; cmp rax, 1; ja away; cmp rbx, 1; ja away
	s := stateAfter(t, new(flow.Analysis), "4889e0 4883f801 7770 4883fb01 7770")
	if depth, known := s.Depth(rax); !known || depth != 8 || s.Changed() != 0 {
		t.Errorf("rax is at the depth %d (%t), and %#x have changed", depth, known, s.Changed())
	}
}
