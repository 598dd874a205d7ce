package verify

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

const (
	callNext   = "e8 02 00 00 00 5b c3 |"  // call the code that follows the function; pop rbx; ret
	rbxAlloc20 = "01 05 02 00 05 32 01 30" // push rbx; sub rsp, 0x20
)

// exported builds code with no entry, which is the image's only export.
func exported(code string) builder {
	return func(m *synth.Image) {
		addresses, names, ordinals := m.AddData(m.AddCode(code)), m.AddData(m.AddData("f\x00")), m.AddData(uint16(0))
		m.Directories = map[int][2]uint32{0: {m.AddData([16]byte{}, 1, 1, 1, addresses, names, ordinals), 40}}
	}
}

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
	when("a call with room, and then one without", one(setRBP+"48 83 ec 20"+call+"48 89 ec"+call+"cc", rbpFrame),
		"home-space warning 13: *"),
	when("a call of a helper, and then through a pointer",
		all(one("53 e8 04 00 00 00"+call+"5b c3", pushRBX), bare("c3")), "home-space warning 6: *"),
	when("a call through gs:[0x10]", one("53 65 ff 14 25 10 00 00 00 5b c3", pushRBX), "home-space warning 1: *"),
	when("a helper that starts with jmp [rax]", all(one("53"+callNext, pushRBX), bare("ff 20"))),
	when("a helper that starts with mov [rcx+8], rax", all(one("53"+callNext, pushRBX), bare("48 89 41 08 c3"))),
	when("a helper that starts with mov [rsp+rax+8], rcx", all(one("53"+callNext, pushRBX), bare("48 89 4c 04 08 c3"))),
	when("a helper that starts with mov rax, [rsp+8]", all(one("53"+callNext, pushRBX), bare("48 8b 44 24 08 c3"))),
	when("a call of an export", all(one("53"+callNext, pushRBX), exported("c3")), "home-space warning 1: *"),
	when("a call of a helper before an export", all(one("53"+callNext, pushRBX), bare("c3"), exported("c3"))),
}

func TestGeneratedCodeMayHavePrivateHelpers(t *testing.T) {
	var image synth.Image
	all(one("53"+callNext, pushRBX), bare("c3"))(&image)
	expect(t, synth.Must(Check(&image, Options{})))
}
