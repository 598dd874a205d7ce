package verify

const (
	callNext   = "e8 02 00 00 00 5b c3 |"  // call the code that follows the function; pop rbx; ret
	rbxAlloc20 = "01 05 02 00 05 32 01 30" // push rbx; sub rsp, 0x20
)

var homeCases = []testCase{
	when("a call over a push", one("53"+call+call+"5b c3", pushRBX), "home-space warning 1: * rbx is saved at rsp+0x0"),
	when("a call with just enough room", one("53 48 83 ec 20"+call+"48 83 c4 20 5b c3", rbxAlloc20)),
	when("a call with a word too few", one("48 83 ec 18"+call+"48 83 c4 18 c3", "01 04 01 00 04 22 00 00"),
		"home-space warning 4: * the return address is at rsp+0x18"),
	when("a save in the callee's home space", one(sub28+"48 89 5c 24 10"+call+"cc", saveRBXat10),
		"home-space warning 9: * rbx is saved at rsp+0x10"),
	when("a save just above it", one(sub28+"48 89 5c 24 20"+call+"cc", "01 09 03 00 09 34 04 00 04 42 00 00")),
	when("a call of a private helper", all(one("53"+callNext, pushRBX), bare("c3"))),
	when("a call of a function that uses its home space", all(one("53"+callNext, pushRBX), bare("48 89 4c 24 08 c3")),
		"home-space warning 1: *"),
	when("a call of a helper that writes further up", all(one("53"+callNext, pushRBX), bare("48 89 4c 24 28 c3"))),
	when("a call of an import's thunk", all(one("53"+callNext, pushRBX), bare("ff 25 00 00 00 00")),
		"home-space warning 1: *"),
	when("Wine's system call", one("53 ff 14 25 00 10 fe 7f 5b c3", pushRBX)),
	when("a call by System V code", one("53 48 8b 3f"+call+"5b c3", pushRBX), "unsaved-register error 1: * rdi;*"),
	when("a call by V8", one(setRBP+"41 ff 55 08 5d c3", rbpFrame)),
	when("the same call through another register", one(setRBP+"41 ff 56 08 5d c3", rbpFrame), "home-space warning 4: *"),
}
