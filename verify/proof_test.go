package verify

const (
	overwriteSlot = "48 89 0c 24 " // mov [rsp], rcx
	// lea rdx, [table]; movsxd rax, [rdx+rcx*4]; add rax, rdx; jmp rax; one: ret; two: push rax; int3; table:
	switchToAPush = "48 8d 15 0c 00 00 00 48 63 04 8a 48 01 d0 ff e0 | c3 | 50 cc | fd ff ff ff fe ff ff ff "
	// pop rbx; mov [rsp-8], rcx; mov rbx, [rcx]; ret
	reloadAfterPop = "5b 48 89 4c 24 f8 48 8b 19 c3"
	rbxInHome      = "21 00 02 00 00 34 06 00" // chained; RBX is at rsp+0x30 from the first instruction on
	coldOfRBX      = "01 00 01 00 00 30 00 00"
	// lea r11, [rsp-0x2000]; again: sub rsp, 0x1000; test [rsp], rsp; cmp rsp, r11; jne again
	probeLoop = "4c 8d 9c 24 00 e0 ff ff | 48 81 ec 00 10 00 00 | 48 85 24 24 | 4c 39 dc | 75 f0 "
)

// proofCases come in pairs: the same misfit on a path that is sure to exist, and on one that is not.
var proofCases = []testCase{
	when("a push in a case of a checked switch", one("83 f9 01 77 10"+switchToAPush, noOps),
		"undescribed-stack error 22: *"),
	when("a push in a case of an unchecked switch", one(switchToAPush, noOps), "undecided 0: no path was found *"),
	when("a push in a case after a check of something else", one("83 f8 01 77 10"+switchToAPush, noOps),
		"undecided 0: no path was found *"),

	when("a store over a saved register on every path", one("53"+zeroRBX+overwriteSlot+"90 cc", pushRBX),
		"wrong-offset error 3: * nowhere"),
	when("a store over a saved register on one path", one("53"+zeroRBX+"74 04"+overwriteSlot+"5b c3", pushRBX)),
	when("a store in every round of an endless loop", one("53"+zeroRBX+overwriteSlot+"eb fa", pushRBX),
		"wrong-offset error * nowhere"),
	when("a store in some rounds of an endless loop", one("53"+zeroRBX+"74 04"+overwriteSlot+"eb f8", pushRBX)),
	when("a store after a loop that ends", one("53"+zeroRBX+"74 fe"+overwriteSlot+"90 cc", pushRBX),
		"wrong-offset error 5: *"),

	when("a push before any call", one(sub28+"50 cc", alloc28), "rsp-moved error 4: *"),
	when("data after a call", one(sub28+call+"50 cc", alloc28), "undecided 0: * the call before it may not return"),
	when("a push after a call, and then a way out", one(sub28+call+"50 74 00 58"+add28+"c3", alloc28),
		"rsp-moved error 6: *"),
	when("a wrong slot in a branch after a call that returns",
		all(one(sub28+call+"74 05"+add28+"c3", alloc28), child("90 cc", rbxInHome)), "wrong-offset error 13: *"),
	when("a wrong slot in a branch after a call that may not",
		all(one(sub28+call+"74 01 cc", alloc28), child("90 cc", rbxInHome)), "undecided 9: * may not return"),
	when("a frame that a call may have popped, in a branch", one(sub28+call+"74 05"+add28+"c3 | 50 cc", alloc28),
		"undecided 0: * may not return"),
	when("a cold part that ends in nothing, before another's",
		all(one(sub28+"74 0a"+add28+"c3", alloc28), one("53 74 03 5b c3", pushRBX),
			one("90", coldOf28), one("90 cc", coldOfRBX))),
	when("the same, of a function without a frame",
		all(one("53 74 03 5b c3", pushRBX), one("90", noOps), one("90 cc", coldOfRBX))),
	when("a wrong epilog after a call", one(sub28+call+"48 83 c4 20 c3", alloc28), "wrong-epilog error 6: *"),
	when("a wrong epilog after a call, where an unknown jump may lead",
		one(sub28+"74 02 ff e0"+call+"48 83 c4 20 c3", alloc28), "undecided 0: *"),

	when("an epilog that frees what a probe loop took", one(setRBP+probeLoop+"48 81 c4 00 20 00 00 5d c3", rbpFrame)),
	when("an epilog that frees less than a probe loop took",
		one(setRBP+probeLoop+"48 81 c4 00 10 00 00 5d c3", rbpFrame), "wrong-epilog error 28: *"),

	when("a saved register that is stored in an unknown place, and loaded from one",
		one("53 48 89 19"+reloadAfterPop, pushRBX),
		"unrecognized-epilog warning 5: *", "undecided 0: rbx is loaded from an unknown place *"),
	when("a saved register that is only loaded from an unknown place", one("53 90"+reloadAfterPop, pushRBX),
		"unrecognized-epilog warning 3: *", "wrong-epilog error 11: *"),
	when("an unsaved register that comes back from an unknown place", one("48 89 19"+zeroRBX+"48 8b 19 c3", noOps),
		"unsaved-register error 3: * rbx;*"),
}

var poppedReturnCases = []testCase{
	when("a return through a register", one("41 5b 0f ae e8 41 ff e3", noOps),
		"unrecognized-epilog warning 2: * the code has it in r11"),
	when("a return through a register, with REX.W", one("53 90 5b 41 5b 49 ff e3", pushRBX),
		"unrecognized-epilog warning 2: *"),
	when("a return address that is pushed back", one("59 90 51 c3", noOps), "unrecognized-epilog warning 1: * in rcx"),
	when("a return address that is dropped", one("53 5b 59 90 c3", pushRBX), "wrong-epilog error 4: *"),
	when("a call with the return address in a register", one("5a"+call+"ff e2", noOps),
		"rsp-moved error 0: *"),
	when("pushes before the return address goes back", one("59 50 50 58 58 51 c3", noOps),
		"unrecognized-epilog warning 1: * in rcx"),
}

const (
	push2RBXandRSI = "62 f4 4c 18 ff f3 " // push2 rsi, rbx
	pop2RBXandRSI  = "62 f4 64 18 8f c6 " // pop2 rbx, rsi
)

var apxCases = []testCase{
	when("R30 and R31 overwritten", one("d5 55 31 f6 d5 55 31 ff c3", noOps),
		"unsaved-register error 0: * r30, r31;*"),
	when("R29 overwritten", one("d5 55 31 ed c3", noOps)),
	when("R31 saved", one("d5 11 57 | d5 55 31 ff | d5 11 5f c3", version3(0, 3, 1, 1, "00 | 08 0700 0000 03 00 | fc"))),
	when("a pair in the order of the pushes", one(push2RBXandRSI+zeroRBX+pop2RBXandRSI+"c3",
		version3(0, 6, 1, 1, "00 | 08 0800 0000 06 00 | a0 19"))),
	when("a pair in the order of the pops", one(push2RBXandRSI+zeroRBX+pop2RBXandRSI+"c3",
		version3(0, 6, 1, 1, "00 | 08 0800 0200 06 00 | a0 19 e0 30")), "malformed-epilog warning 0: *"),
	when("a pair that the code exchanges", one(push2RBXandRSI+zeroRBX+"62 f4 4c 18 8f c3 c3",
		version3(0, 6, 1, 1, "00 | 08 0800 0200 06 00 | a0 19 e0 30")),
		"malformed-epilog warning 0: *", "wrong-epilog error *"),
}
