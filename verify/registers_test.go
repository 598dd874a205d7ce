package verify

import "testing"

// beforeReturn builds a function that pushes and changes RBX, loads RAX, runs some code, and pops its slot into RCX.
func beforeReturn(code string) builder { return one("53"+zeroRBX+"48 8b 01"+code+"59 c3", pushRBX) }

var reloadCases = []testCase{
	when("a reload through a pointer that was lost", beforeReturn("48 8b 18"), // mov rbx, [rax]
		"undecided 0: rbx is loaded from an unknown place *"),
	when("a load through an argument", beforeReturn("48 8b 19"), "wrong-epilog error 9: *"), // mov rbx, [rcx]
	when("a load of half a register", beforeReturn("8b 18"), "wrong-epilog error 8: *"),     // mov ebx, [rax]
	when("a load from an array", beforeReturn("48 8b 1c 08"), "wrong-epilog error 10: *"),   // mov rbx, [rax+rcx]
	when("an addition from memory", beforeReturn("48 03 18"), "wrong-epilog error 9: *"),    // add rbx, [rax]
}

func TestTheGravestChangeSpeaksForItsFunction(t *testing.T) {
	describedLate := one(homeRBX+zeroRBX+"90", "01 08 02 00 08 34 01 00")
	notDescribed := child("48 89 74 24 10 31 f6 cc", chainedOps) // mov [rsp+0x10], rsi; xor esi, esi
	findings := findingsOf(all(describedLate, notDescribed))
	expect(t, &Report{Findings: findings},
		"undescribed-save warning 5: * of rbx;*", "undescribed-save error 13: * of rbx, rsi;*")
	if len(findings) != 2 || !findings[0].Repeat || findings[1].Repeat {
		t.Errorf("got %+v; want the warning to repeat the error", findings)
	}
	if alone := firstFinding(t, describedLate); alone.Repeat {
		t.Errorf("got %+v; want a warning that repeats nothing", alone)
	}
}
