package verify

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// restoreRBX is "mov rbx, [rsp-8]; ret", for a push that has been freed.
const restoreRBX = "48 8b 5c 24 f8 c3"

var blameCases = []testCase{
	when("a change in a loop", one("90 | 90"+zeroRBX+"75 fb c3", noOps), "unsaved-register error 2: *"),
	when("a change in a loop, with no entry", called("90 | 90"+zeroRBX+"75 fb c3"), "unsaved-register error 12: *"),
	when("a push in a loop", one(sub28+"90 | 90 50 75 fc cc", alloc28), "rsp-moved error 6: *"),
	when("a push behind a jump, with no entry", called("74 01 c3 | 53 5b c3"), "missing-entry error 13: *"),
	when("a change in a loop after an allocation", one(sub28+"| 90"+zeroRBX+"75 fb cc", alloc28),
		"unsaved-register error 5: *"),
	when("a change in a loop after mov rax, rcx", one("48 89 c8 | 90"+zeroRBX+"75 fb c3", noOps),
		"unsaved-register error 4: *"),
	when("a push in a loop that ends in jmp", one(sub28+"90 | 90 50 eb fc", alloc28), "rsp-moved error 6: *"),
	when("a push in a loop from the start, with no entry", called("50 75 fd cc"), "missing-entry warning 10: *"),
	when("a pop before a loop with a push", one(sub28+"90 58 | 90 50 58 75 fb cc", alloc28), "rsp-moved error 5: *"),
	when("the frame register overwritten in a loop", one(setRBP+"90 | 90 31 ed 75 fb cc", rbpFrame),
		"wrong-frame error 6: *"),
	when("the first of two changes, with no entry", called("31 f6"+zeroRBX+"31 ff c3"),
		"unsaved-register error 10: * rbx, rsi, rdi,*"),

	// The change shows only once the frame is right again, and the load that follows is not at fault.
	when("a restore after add rsp, 8", one("53"+zeroRBX+"48 83 c4 08"+restoreRBX, noOps),
		"undescribed-stack error 0: *", "undescribed-save error 3: *"),
	when("a restore after lea rsp, [rsp+8]", one("53"+zeroRBX+"48 8d 64 24 08"+restoreRBX, noOps),
		"undescribed-stack error 0: *", "undescribed-save error 3: *"),
	when("a restore after mov rsp, rax", one("48 89 e0 53"+zeroRBX+"48 89 c4"+restoreRBX, noOps),
		"undescribed-stack error 3: *", "undescribed-save error 6: *"),
}

func TestWhatAnInstructionSavesAndLoads(t *testing.T) {
	for name, c := range map[string]struct{ code, saves, loads string }{
		"push rbx":           {"53", "rbx", ""},
		"push rax":           {"50", "", ""},
		"push2 rsi, rbx":     {push2RBXandRSI, "rbx, rsi", ""},
		"mov [rcx], rbx":     {"48 89 19", "rbx", ""},
		"mov [rcx], ebx":     {"89 19", "", ""},
		"movaps [rcx], xmm6": {"0f 29 31", "xmm6", ""},
		"add [rcx], rbx":     {"48 01 19", "", ""},
		"mov rsi, rbx":       {"48 89 de", "", ""},
		"pop rbx":            {"5b", "", "rbx"},
		"pop2 rbx, rsi":      {pop2RBXandRSI, "", "rbx, rsi"},
		"pop rsp":            {"5c", "", "rsp"},
		"leave":              {"c9", "", "rbp"},
		"mov rbx, [rcx]":     {"48 8b 19", "", "rbx"},
		"mov ebx, [rcx]":     {"8b 19", "", ""},
		"mov rbx, [rip]":     {"48 8b 1d 00 00 00 00", "", ""},
		"add rbx, [rcx]":     {"48 03 19", "", ""},
	} {
		var n flow.Node
		n.Decode(synth.Hex(c.code))
		saves, loads := registerNames(savedBy(&n, new(flow.State))), registerNames(loadedBy(&n))
		if saves != c.saves || loads != c.loads {
			t.Errorf("%s saves %q and loads %q; want %q and %q", name, saves, loads, c.saves, c.loads)
		}
	}
}
