package resolve

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// describeFully adds to describe what else a walk would heed.
func describeFully(r Result, err error) string {
	text := describe(r, err)
	if r.Weak {
		text += ", weak"
	}
	for reg := range flow.Registers(r.Clobbered) {
		text += ", without " + reg.String()
	}
	return text
}

func TestDecisions(t *testing.T) {
	const (
		pushed       = "cfa=rsp+0x10 rbx=[cfa-0x10]"
		linked       = "cfa=rbp+0x10 rbp=[cfa-0x10]"
		coldPart     = "01 00 01 00 00 42 00 00" // 0x28 bytes are allocated before it starts
		machineFrame = "01 00 01 00 00 0a 00 00"
	)
	type pieces = [][2]string
	for _, c := range []struct {
		name     string
		pieces   pieces
		offset   uint32
		isReturn bool
		want     string
	}{
		{
			name:   "a cold part changes a register that its function may have saved",
			pieces: pieces{{"31 f6 90 cc", coldPart}}, // xor esi, esi; nop
			offset: 2, want: "table cfa=rsp+0x30, without rsi",
		},
		{
			name:   "a register that the table omits is stored through an argument",
			pieces: pieces{{"53 48 89 31 31 f6 90 cc", pushRBX}}, // push rbx; mov [rcx], rsi; xor esi, esi; nop
			offset: 6, want: "table " + pushed + " rsi=lost",
		},
		{
			name:   "a switch of stacks with no way out",
			pieces: pieces{{"53 48 8b 21 90 cc", pushRBX}}, // push rbx; mov rsp, [rcx]; nop
			offset: 4, want: "guess " + pushed,
		},
		{
			name:   "a second function under an empty record is followed past its call",
			pieces: pieces{{"c3 | 53 ff d1 5b c3", noCodes}}, // ret | push rbx; call rcx; pop rbx; ret
			offset: 2, want: "table cfa=rsp+0x8, or rather " + pushed,
		},
		{
			name:   "an unreached return says nothing against a machine frame",
			pieces: pieces{{"90 cc | 31 c0 c3", machineFrame}},
			offset: 2, want: "table cfa=rsp+0x8 rsp=[cfa+0x10]",
		},
		{
			name:   "unreached code that pops the frame register agrees with the table",
			pieces: pieces{{"55 48 89 e5 cc | 31 c0 5d c3", rbpFrame}},
			offset: 5, want: "table " + linked,
		},
		{
			name:   "V8 goes on without a frame, in the entry of a builtin's slow path",
			pieces: pieces{{"55 48 89 e5 cc | 48 8b 49 27 ff e1", v8Frame}}, // mov rcx, [rcx+0x27]; jmp rcx
			offset: 5, want: "table " + linked + ", or perhaps cfa=rsp+0x8",
		},
		{
			name:   "or jumps over the next slow path",
			pieces: pieces{{"55 48 89 e5 cc | 90 eb 05", v8Frame}, {"55 48 89 e5 cc | c3", v8Frame}},
			offset: 5, want: "table " + linked + ", or rather cfa=rsp+0x8",
		},
		{
			name:   "or calls the write barrier",
			pieces: pieces{{"55 48 89 e5 cc | 50 ff d1 58 c3", v8Frame}}, // push rax; call rcx; pop rax; ret
			offset: 8, isReturn: true, want: "table " + linked + ", or rather cfa=rsp+0x10",
		},
		{
			name:   "a branch at the end of an entry leaves by falling through",
			pieces: pieces{{"55 48 89 e5 cc | 90 75 fd", v8Frame}, {"55 48 89 e5 cc", v8Frame}}, // again: nop; jne again
			offset: 5, want: "table " + linked + ", or rather cfa=rsp+0x8",
		},
		{
			name:   "clang's computed goto after an alloca has its frame",
			pieces: pieces{{"55 48 89 e5 48 29 d4 ff 21 | 90 ff 21", rbpFrame}},
			offset: 9, want: "table " + linked,
		},
		{
			name:   "a jump through a register says nothing against a compiler's frame",
			pieces: pieces{{"53 cc | 48 8b 49 27 ff e1", pushRBX}},
			offset: 2, want: "table " + pushed,
		},
		{
			name:   "a leaf that returns on one path is no dispatcher on another",
			pieces: pieces{{"74 01 c3 | 31 c0 eb fc", ""}}, // je on; ret; on: xor eax, eax; jmp on
			offset: 3, want: "leaf cfa=rsp+0x8",
		},
		{
			name:   "the start knows a register that the exit has lost",
			pieces: pieces{{"53 31 db 90 58 c3", ""}}, // push rbx; xor ebx, ebx; nop; pop rax; ret
			offset: 1, want: "code cfa=rsp+0x10",
		},
		{
			name:   "a call whose last byte reads as a pop",
			pieces: pieces{{"53 ff 50 58 5b c3", ""}}, // push rbx; call [rax+0x58]; pop rbx; ret
			offset: 4, isReturn: true, want: "code " + pushed,
		},
		{
			name:   "DbgBreakPoint, after code that shows no start",
			pieces: pieces{{"eb fe 58 | cc c3", ""}},
			offset: 3, want: "leaf cfa=rsp+0x8",
		},
		{
			name:   "a jump into a described body that never returns",
			pieces: pieces{{"53 eb 01", ""}, {"53 90 cc", pushRBX}},
			offset: 1, want: "code " + pushed,
		},
		{
			name:   "a jump over an entry, to more code without one",
			pieces: pieces{{"53 eb 01", ""}, {"c3", noCodes}, {"5b c3", ""}},
			offset: 1, want: "code " + pushed,
		},
		{
			name:   "a jump out of the code is a tail call",
			pieces: pieces{{"e9 00 80 00 00", ""}},
			want:   "leaf cfa=rsp+0x8",
		},
		{
			// push rbx; nops; call rcx | push rax; call rdx; pop rax; pop rbx; ret
			name:   "a call returns to a multiple of 16 within an entry",
			pieces: pieces{{"53 90909090 90909090 90909090 90 ff d1 | 50 ff d2 58 5b c3", pushRBX}},
			offset: 19, isReturn: true, want: "code cfa=rsp+0x18 rbx=[cfa-0x10]",
		},
		{
			name:   "a described function has saved nothing before its start",
			pieces: pieces{{"53 48 8b 7c 24 10 5b c3", pushRBX}}, // push rbx; mov rdi, [rsp+0x10]; pop rbx; ret
			want:   "table cfa=rsp+0x8",
		},
		{
			name:   "a load through the caller's RBP restores nothing",
			pieces: pieces{{"48 8b 5d 10 c3", noCodes}}, // mov rbx, [rbp+0x10]; ret
			want:   "table cfa=rsp+0x8",
		},
		{
			name:   "a function that leaves RBP alone makes up no frame",
			pieces: pieces{{"90 90 90 90 ff d2 cc", rbpFrame}},
			offset: 6, isReturn: true, want: "code cfa=rsp+0x8, or " + linked,
		},
		{
			// sub rsp, 0x28; lea rbp, [rcx-0x20]; call rdx
			name:   "nor does one that has the frame of called code",
			pieces: pieces{{"48 83 ec 28 48 8d 69 e0 ff d2 cc", rbpFrame}},
			offset: 10, isReturn: true, want: "code cfa=rsp+0x30 rbp=lost, or " + linked,
		},
		{
			name:   "a guess takes the stack to be aligned",
			pieces: pieces{{"48 83 e4 f0 eb fe", ""}}, // and rsp, -16; again: jmp again
			offset: 4, want: "guess cfa=rsp+0x10",
		},
		{
			name:   "and a survey after it does not",
			pieces: pieces{{"48 83 e4 f0 eb fe", noCodes}},
			offset: 4, want: "guess cfa=rsp+0x8",
		},
	} {
		for _, ask := range []func(*Image, uint32, bool) (Result, error){(*Image).At, (*Image).TheLongWay} {
			if got := describeFully(ask(New(build(c.pieces)), synth.CodeAt+c.offset, c.isReturn)); got != c.want {
				t.Errorf("%s: %s, want %s", c.name, got, c.want)
			}
		}
	}
}

func TestWhichJumpsAreFollowed(t *testing.T) {
	// Each function jumps into the next, which is "push rbx; pop rbx; ret".
	for name, c := range map[string]struct {
		code string
		want []uint32
	}{
		"a tail call is not":      {"90 eb 00", []uint32{0, 1}},
		"one to a shared tail is": {"53 eb 01", []uint32{0, 1, 4, 5}},
	} {
		if got := reached(t, [][2]string{{c.code, noCodes}, {"53 5b c3", pushRBX}}); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v are reached, want %v", name, got, c.want)
		}
	}
}

// reached returns the offsets of the instructions that belong to the first function.
func reached(t *testing.T, pieces [][2]string) (offsets []uint32) {
	t.Helper()
	var f Function
	if err := f.Follow(New(build(pieces)).Sorted, synth.CodeAt); err != nil {
		t.Fatal(err)
	}
	for n := range f.All() {
		offsets = append(offsets, n.RVA-synth.CodeAt)
	}
	slices.Sort(offsets)
	return offsets
}

func TestWhichEntriesStartFunctions(t *testing.T) {
	rules := New(build([][2]string{
		{"53 5b c3", pushRBX}, {"cc", "01 00 01 00 00 42 00 00"}, {"c3", "07 00 00 00"}, {"c3", ""},
	}))
	for name, c := range map[string]struct {
		offset uint32
		want   bool
	}{
		"a function": {1, true}, "a cold part": {3, false}, "an unreadable record": {4, false}, "no entry": {5, false},
	} {
		if new(Function).StartsFunction(rules.Sorted, synth.CodeAt+c.offset) != c.want {
			t.Errorf("%s: want %t", name, c.want)
		}
	}
}

type builtByGo struct{ *synth.Image }

func (builtByGo) BuiltByGo() bool { return true }

// Go checks the index of a switch in ways that do not prove its table.
func TestACaseOfASwitchInGo(t *testing.T) {
	const (
		// push rbp; mov rbp, rsp; lea rdx, [table]; movsxd rax, [rdx+rcx*4]; add rax, rdx; jmp rax
		dispatch = "55 48 89 e5 | 48 8d 15 0e 00 00 00 | 48 63 04 8a | 48 01 d0 | ff e0"
		oneCase  = "31 db 90 5d c3" // xor ebx, ebx; nop; pop rbp; ret
		cases    = "fb ff ff ff"
		linked   = "table cfa=rbp+0x10 rbp=[cfa-0x10]"
	)
	image := build([][2]string{{dispatch + oneCase + cases, rbpFrame}})
	if got := describeFully(New(builtByGo{image}).At(synth.CodeAt+22, false)); got != linked+", without rbx" {
		t.Errorf("in Go: %s", got)
	}
	// In other code, a case that breaks the convention is a sign that the table was read too far.
	if got := describeFully(New(image).At(synth.CodeAt+22, false)); got != linked {
		t.Errorf("in C: %s", got)
	}
}
