package flow_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// straightCode moves addresses and saved values among RAX, RCX, RBX and the stack.
var straightCode = []string{
	"31 c0", "31 c9", "31 db", // xor eax, eax and so on
	"48 89 c1", "48 89 c8", "48 89 c3", "48 89 d8", "48 89 cb", // mov rcx, rax and so on
	"48 89 e0", "48 89 c4", // mov rax, rsp; mov rsp, rax
	"48 8d 48 08", "48 8d 04 0b", // lea rcx, [rax+8]; lea rax, [rbx+rcx]
	"48 83 c0 08", "48 83 e0 f0", "48 01 c8", "48 29 c8", // add rax, 8; and rax, -16; add rax, rcx; sub rax, rcx
	"b9 10 00 00 00", "48 91", "48 39 c4", // mov ecx, 16; xchg rax, rcx; cmp rsp, rax
	"48 8b 44 24 08", "48 8b 18", "48 8b 4c 24 10", // mov rax, [rsp+8]; mov rbx, [rax]; mov rcx, [rsp+0x10]
	"48 89 44 24 08", "48 89 18", "48 01 08", // mov [rsp+8], rax; mov [rax], rbx; add [rax], rcx
	"50", "5b", "75 00", "85 c0", // push rax; pop rbx; jne next; test eax, eax
	"48 c1 c3 20", // rol rbx, 32, which changes nothing if it comes twice
}

// longWayOut makes every run a long one.
var longWayOut = strings.Repeat("90", 64) + "c3"

// sameWithAMemo asks at each instruction in turn, with and without a memo, and returns the work of each.
func sameWithAMemo(t *testing.T, p *program, instructions []string) (with, without int64) {
	t.Helper()
	short, long := flow.Analysis{Memo: flow.ExitMemo{}}, flow.Analysis{}
	rva := uint32(synth.CodeAt)
	for _, instruction := range instructions {
		var got, want rule.Rule
		gotEvidence, wantEvidence := short.ToExit(p, rva, tailCall, &got), long.ToExit(p, rva, tailCall, &want)
		if gotEvidence != wantEvidence || !got.Equal(&want) || short.MayAlias() != long.MayAlias() {
			t.Fatalf("at offset %d of %q: %s, %s; want %s, %s", rva-synth.CodeAt, instructions,
				&got, evidenceNames[gotEvidence], &want, evidenceNames[wantEvidence])
		}
		rva += uint32(len(synth.Hex(instruction)))
	}
	return short.Work, long.Work
}

func TestAnAnswerIsPassedOnOnlyWhereItHolds(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	endings := []string{"", "48 89 c4", "48 89 cc 48 89 c3"} // mov rsp, rax; or mov rsp, rcx; mov rbx, rax
	for i := range 3000 {
		instructions := make([]string, 8)
		for j := range instructions {
			instructions[j] = straightCode[random.IntN(len(straightCode))]
		}
		code := strings.Join(instructions, "") + endings[i%len(endings)] + longWayOut
		sameWithAMemo(t, oneFunction(synth.Hex(code)), instructions)
	}
}

func TestAnAnswerIsNotPassedOnToAnotherFunction(t *testing.T) {
	p := oneFunction(synth.Hex("85 c0 58 c3")) // test eax, eax | pop rax; ret
	p.code = append(synth.Hex(strings.Repeat("85 c0", 70)), p.code...)
	border := uint32(synth.CodeAt + len(p.code) - 2)
	p.places = []flow.Place{
		{Begin: synth.CodeAt, End: border, Relation: flow.Own}, {Begin: border, End: border + 2, Relation: flow.Elsewhere},
	}
	sameWithAMemo(t, p, strings.Fields(strings.Repeat("85c0 ", 71)+"58"))
}

func TestUnrolledCodeIsNotFollowedFromEachInstruction(t *testing.T) {
	round := []string{
		"48 89 c1", "48 8d 04 0b", "31 c9", // mov rcx, rax; lea rax, [rbx+rcx]; xor ecx, ecx
		"48 83 c0 08", "31 c0", "48 8b 44 24 10", "85 c0", // add rax, 8; xor eax, eax; mov rax, [rsp+0x10]; test eax, eax
		"48 01 c2", "4d 8d 04 10", "48 83 c2 01", // these go on for ever: add rdx, rax; lea r8, [r8+rdx]; add rdx, 1
	}
	var instructions []string
	for range 80 {
		instructions = append(instructions, round...)
	}
	p := oneFunction(synth.Hex(strings.Join(instructions, "") + longWayOut))
	if with, without := sameWithAMemo(t, p, instructions); with*20 > without {
		t.Errorf("the memo takes %d steps of %d", with, without)
	}
}

func TestAValueThatIsUsedMuchLater(t *testing.T) {
	// mov rax, rsp; test eax, eax; ...; mov rsp, rax; ret
	instructions := strings.Fields("4889e0 " + strings.Repeat("85c0 ", 200) + "4889c4 c3")
	sameWithAMemo(t, oneFunction(synth.Hex(strings.Join(instructions, ""))), instructions)
}

// Without the address that the first instruction takes, a run reads on into the second table, and finds another exit.
func TestTheAddressOfATableLeavesATrace(t *testing.T) {
	instructions := []string{
		"48 8d 05 5a 00 00 00", "31 c0", // lea rax, [second]; xor eax, eax
		strings.Repeat("90", 64),
		"48 8d 15 0d 00 00 00 | 48 63 04 8a | 48 01 d0 | ff e0", // lea rdx, [first]; and a jump through it
		"c3 | 58 c3 | cc | fc ff ff ff | fd ff ff ff",           // ret | pop rax; ret | int3 | first | second
	}
	p := oneFunction(synth.Hex(strings.Join(instructions, "")))
	var r rule.Rule
	a := new(flow.Analysis)
	if a.ToExit(p, synth.CodeAt, tailCall, &r) == a.ToExit(p, synth.CodeAt+7, tailCall, &r) {
		t.Fatal("the address makes no difference")
	}
	sameWithAMemo(t, p, instructions[:2])
}
