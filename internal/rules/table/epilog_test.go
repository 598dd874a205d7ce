package table

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestEpilogForms(t *testing.T) {
	const (
		none, rbp, r13 = "00", "05", "0d" // the frame register
		body, left     = "", "epilog rsp: cfa=rsp+0x8"
	)
	for _, test := range []struct{ frameReg, code, text, want string }{
		{none, "c3", "ret", left},
		{none, "c2 08 00", "ret 8", left},
		{none, "f3 c3", "rep ret", left},
		{none, "f2 c3", "bnd ret", left},
		{none, "f3 90", "pause", body},
		{none, "e9 00 01 00 00", "jmp to no entry", left},
		{none, "eb fc", "jmp to the function's start", left},
		{none, "f2 eb fb", "bnd jmp to the function's start", left},
		{none, "5b e9 f8 ff ff ff", "pop rbx; jmp to the start", "epilog rsp: cfa=rsp+0x10 rbx=[cfa-0x10]"},
		{none, "eb fe", "jmp to itself", body},
		{none, "5b eb fd", "pop rbx; jmp back to the pop", body},
		{none, "e9 fb ff ff ff", "jmp to itself", body},
		{none, "ff 25 00 00 00 00", "jmp [rip]", left},
		{none, "48 ff e0", "rex.w jmp rax", left},
		{none, "49 ff 60 08", "rex.w jmp [r8+8]", left},
		{none, "ff e0", "jmp rax", body},
		{none, "41 ff e0", "jmp r8", body},
		{none, "48 ff c0", "inc rax", body},
		{none, "48 89 e0", "mov rax, rsp", body},
		{none, "c9 c3", "leave", body},
		{none, "5c c3", "pop rsp", body},
		{none, "b0 5b c3", "mov al, 0x5b", body},
		{none, "41 53 c3", "push r11", body},
		{none, "48 5b c3", "rex.w pop rbx", "epilog rsp: cfa=rsp+0x10 rbx=[cfa-0x10]"},
		{none, "48 83 c4 f8 59 41 5c c3", "add rsp, -8; pop rcx; pop r12",
			"epilog rsp: cfa=rsp+0x10 rcx=[cfa-0x18] r12=[cfa-0x10]"},
		{none, "48 81 c4 00 01 00 00 c3", "add rsp, 0x100", "epilog rsp: cfa=rsp+0x108"},
		{none, "48 83 ec 80 c3", "sub rsp, -128", body},
		{none, "48 81 ec 00 01 00 00 c3", "sub rsp, 0x100", body},
		{none, "48 8d a5 00 01 00 00 c3", "lea rsp, [rbp+0x100]", body},
		{none, "49 83 c4 08 c3", "add r12, 8", body},
		{none, "40 83 c4 08 c3", "add esp, 8", body},
		{none, "48 8d 64 24 08 c3", "lea rsp, [rsp+8]", body},
		{none, "48 8d 60 08 c3", "lea rsp, [rax+8]", body},
		{none, "48 8d 65 08 c3", "lea rsp, [rbp+8]", body},
		{rbp, "48 8d 65 08 c3", "lea rsp, [rbp+8]", "epilog rbp+0x8: cfa=rbp+0x10"},
		{rbp, "48 8d a5 00 ff ff ff c3", "lea rsp, [rbp-0x100]", "epilog rbp-0x100: cfa=rbp-0xf8"},
		{rbp, "48 8b 65 08 c3", "mov rsp, [rbp+8]", body},
		{rbp, "48 8d 45 08 c3", "lea rax, [rbp+8]", body},
		{rbp, "49 8d 65 08 c3", "lea rsp, [r13+8]", body},
		{r13, "49 8d 65 f8 c3", "lea rsp, [r13-8]", "epilog r13-0x8: cfa=r13"},
		// The image ends too soon.
		{none, "", "nothing", body},
		{none, "5b", "pop rbx", body},
		{none, "f2", "bnd", body},
		{none, "41", "rex", body},
		{none, "48 ff", "part of a jmp", body},
		{none, "eb", "part of a jmp", body},
		{none, "e9 00 01", "part of a jmp", body},
		{none, "48 81 c4 c3", "part of an add", body},
	} {
		f := load(t, "53 90"+test.code, "01 01 01"+test.frameReg+"01 30 00 00")
		want := test.want
		if want == body {
			want = describe(f, 1)
		}
		if got := describe(f, 2); got != want {
			t.Errorf("%s (%s): %s, want %s", test.text, test.code, got, want)
		}
	}
}

func TestNoEpilogWithoutOperations(t *testing.T) {
	if got := describe(load(t, "5b c3", "01 00 00 00"), 0); got != "body rsp: cfa=rsp+0x8" {
		t.Error(got)
	}
}

func TestJumpsBetweenEntries(t *testing.T) {
	var image synth.Image
	primary := image.Add("53 | eb 02 | eb 04", pushRBX) // to its own fragment, and to another function
	image.Add("eb fa | eb f7", "21 00 00 00", primary)  // into the primary, and to its start
	image.Add("c3", pushRBX)
	const body, left = "cfa=rsp+0x10 rbx=[cfa-0x10]", "cfa=rsp+0x8"
	expectRules(t, &image, map[uint32]string{1: body, 3: left, 5: body, 7: left})
}
