package verify

const (
	sub2008   = "48 81 ec 08 20 00 00 " // sub rsp, 0x2008
	alloc2008 = "01 07 02 00 07 01 01 04"
	subRAX    = "48 29 c4 " // sub rsp, rax
)

var callCases = []testCase{
	when("misaligned calls", one("48 83 ec 20"+call+call+"cc", "01 04 01 00 04 32 00 00"),
		"misaligned-call warning 4: the frame has 0x28 bytes *"),
	when("a frame that is built under an empty prolog", one("90"+sub28+call+add28+"c3", coldOf28),
		"prolog-size warning 0: the record's prolog is empty, *"),
	when("a call at an unknown depth", one(setRBP+"48 29 cc 50"+call+"cc", rbpFrame)),
	when("a call in the prolog", one(call+"c3", "01 02 00 00")),
	when("a call under a machine frame", all(one("eb 00", noOps), one(call+"cc", "01 00 01 00 00 0a 00 00")),
		"home-space warning 2: *"),
	when("a probe for alloca", one(setRBP+"50"+call+subRAX+"cc", rbpFrame)),
	when("another subtraction after a call", one(call+"48 29 c1 c3", noOps),
		"home-space warning 0: *", "misaligned-call warning 0: * 0x8 bytes *"),
	when("an epilog after a misaligned call", one(setRBP+"50"+call+"48 83 c4 08 5d c3", rbpFrame),
		"home-space warning 5: *", "misaligned-call warning 5: * 0x18 bytes *"),

	when("a page with no probe", one("48 81 ec 00 10 00 00 cc", "01 07 02 00 07 01 00 02")),
	when("two pages with no probe", one(sub2008+"cc", alloc2008), "missing-probe warning 0: 0x2008 bytes *"),
	when("two pages by lea", one("48 8d a4 24 f8 df ff ff cc", "01 08 02 00 08 01 01 04"),
		"missing-probe warning 0: 0x2008 bytes *"),
	when("pages that the prolog touches", one("48 83 8c 24 00 f0 ff ff 00"+sub2008+"cc", "01 10 02 00 10 01 01 04")),
	when("pages that it touches by an index", one("48 83 0c 04 00"+sub2008+"cc", "01 0c 02 00 0c 01 01 04")),
	when("a prolog that touches less than a page",
		one("48 83 8c 24 08 f0 ff ff 00"+sub2008+"cc", "01 10 02 00 10 01 01 04"),
		"missing-probe warning 9: *"),
	when("a prolog that touches off the stack", one("48 83 8d 00 f0 ff ff 00"+sub2008+"cc", "01 0f 02 00 0f 01 01 04"),
		"missing-probe warning 8: *"),
	when("two pages in RAX with no probe", one("b8 08 20 00 00"+subRAX+"cc", "01 08 02 00 08 01 01 04"),
		"missing-probe warning 5: 0x2008 bytes *"),
	when("a probe in the prolog", one("b8 08 20 00 00"+call+subRAX+"cc", "01 0a 02 00 0a 01 01 04")),
	when("any call in the prolog", one(call+sub2008+"cc", "01 09 02 00 09 01 01 04")),
	when("a probe in the body", one(setRBP+"b8 00 20 00 00"+call+subRAX+"cc", rbpFrame)),
	when("a call in the body is no probe", one(setRBP+call+sub2008+"cc", rbpFrame),
		"home-space warning 4: *", "missing-probe warning 6: 0x2008 *"),
	// lea r11, [rsp-0x2000]; test [r11+0x1000], eax; test [r11], eax; mov rsp, r11
	when("two pages that the code touches itself",
		one(setRBP+"4c 8d 9c 24 00 e0 ff ff 41 85 83 00 10 00 00 41 85 03 4c 89 dc cc", rbpFrame)),
	when("two pages from an unknown depth", one(setRBP+"48 29 cc"+sub2008+"cc", rbpFrame)),

	when("a call at the end", one(sub28+call, alloc28), "call-at-end error 4: *"),
	when("a call at the end, before the same frame", all(one(sub28+call, alloc28), one("cc", coldOf28)),
		"call-at-end warning 4: *"),
	when("a call that returns into the next fragment", all(one(sub28+call, alloc28), child(add28+"c3", chainedOps))),
	when("a call and padding at the end", one(sub28+call+"90", alloc28)),
}

var goCases = []testCase{
	when("Go's call to grow the stack",
		all(byGo, one("76 08"+setRBP+zeroRBX+"5d c3 | ff d2 90 eb f1", "01 06 02 05 06 03 03 50")),
		"frameless-code warning 10: * at rbp+0x8; the code has it at rsp"),
	when("Go's registers, alignment and large frames", all(byGo, one(setRBP+zeroRBX+sub2008+call+"cc", rbpFrame))),
	when("the same code from another compiler", one(setRBP+zeroRBX+sub2008+call+"cc", rbpFrame),
		"unsaved-register error 4: * rbx;*", "missing-probe warning 6: 0x2008 *", "misaligned-call warning 13: * 0x2018 *"),
	when("Go's frame pointer overwritten", all(byGo, one(setRBP+"31 ed cc", rbpFrame)), "wrong-frame error 4: *"),
	when("C with three operations in a Go program", all(byGo, one(setRBP+"48 83 ec 30"+zeroRBX+"cc", frameThen30)),
		"unsaved-register error 8: *"),
	when("C with no frame in a Go program", all(byGo, one("55 50"+zeroRBX+"cc", "01 02 02 00 02 02 01 50")),
		"unsaved-register error 2: *"),
	when("C with another push in a Go program", all(byGo, one("56 48 89 e6"+zeroRBX+"cc", "01 04 02 06 04 03 01 60")),
		"unsaved-register error 4: *"),
	when("a Go leaf that changes RBX", all(byGo, called(zeroRBX+"c3"))),
	when("a Go leaf that changes RBP", all(byGo, called("31 ed c3")), "unsaved-register error 10: * rbp,*"),
}

// called builds a function of 10 bytes that calls the code after it, which has no entry.
func called(code string) builder { return all(one(sub28+"e8 01 00 00 00 cc", alloc28), bare(code)) }

var unlistedCases = []testCase{
	when("a true leaf", called("31 c0 c3")),
	when("a function with no entry", called("90 53"+zeroRBX+"5b c3"),
		"missing-entry error 11: * applies cfa=rsp+0x8; * has cfa=rsp+0x10"),
	when("a stack probe", called("51 50 58 59 c3"), "missing-entry warning 10: * has cfa=rsp+0x10"),
	when("a push of flags", called("9c 9d c3"), "missing-entry warning 10: *"),
	when("no entry, and a nonvolatile pop", called("53 5b c3"), "missing-entry error 10: *"),
	when("no entry, and a change alone", called(zeroRBX+"c3"), "unsaved-register error 10: * rbx,*"),
	when("no entry, and a call", called("50"+call+"58 c3"), "missing-entry error 10: *", "home-space warning 11: *"),
	when("no entry, and an allocation", called(sub28+add28+"c3"), "missing-entry error 10: * has cfa=rsp+0x30"),
	when("no entry, and a trap", called("50 0f 0b"), "missing-entry warning 10: *"),
	when("no entry, and no end", called("50 eb fe")),
	when("no entry, and a return on another stack", called("48 8b 21 c3"), "missing-entry warning 10: * no fixed frame"),
	when("no entry, and a jump into a function that has one",
		all(called("50 74 01 cc"), one(zeroRBX+"cc", coldOf28)),
		"missing-entry warning 10: *", "undecided 14: *"),
	when("a call of data", called("50 06")),
	when("a call into the middle of a function", called("5b c3")),
	when("a leaf that calls itself and another", called("e8 fb ff ff ff e8 01 00 00 00 c3 |"+zeroRBX+"c3"),
		"unsaved-register error 21: * rbx,*"),
	when("a tail call of a function with no entry", all(one("eb 01", noOps), bare("cc"+zeroRBX+"c3")),
		"unsaved-register error 3: * rbx,*"),
	when("code that only follows an indirect call", all(one(sub28+call, alloc28), bare(zeroRBX+"c3")),
		"call-at-end error 4: *"),
	when("no entry, and a push that the next entry describes", all(called("50"), one("cc", "01 00 01 00 00 02 00 00"))),
}
