package resolve

import (
	"fmt"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

const (
	noCodes  = "01 00 00 00"
	pushRBX  = "01 01 01 00 01 30 00 00"
	rbpFrame = "01 04 02 05 04 03 01 50"
	v8Frame  = "09 04 02 05 04 03 01 50 00 10 00 00" // the same, with a handler
)

// Each case is a kind of code whose table is missing or wrong. A piece is code
// and its record, which is empty if it has no entry. Offsets count from the first piece.
var cases = map[string]struct {
	pieces    [][2]string
	current   map[uint32]string
	returning map[uint32]string
}{
	"leaf": {
		pieces:  [][2]string{{"31 c0 c3 | cc c3 | ff e0", ""}},
		current: map[uint32]string{0: "leaf cfa=rsp+0x8", 3: "leaf cfa=rsp+0x8", 5: "leaf cfa=rsp+0x8"},
	},
	"stack probe with no entry": {
		pieces:  [][2]string{{"51 50 | 48 2d 00 10 00 00 77 f8 | 58 59 c3", ""}},
		current: map[uint32]string{1: "code cfa=rsp+0x10", 8: "code cfa=rsp+0x18", 11: "code cfa=rsp+0x10"},
	},
	"aligned frame whose old RSP is on the stack": {
		pieces:  [][2]string{{"53 48 89 e0 48 83 e4 c0 50 31 db | 48 8b 24 24 5b c3", ""}},
		current: map[uint32]string{8: "code cfa=rax+0x10 rbx=[cfa-0x10]", 11: "code cfa=[rsp]+0x10 rbx=[cfa-0x10]"},
	},
	"entry with no codes over pushes": {
		pieces:  [][2]string{{"53 41 54 48 83 ec 28 31 db | ff d1 | 48 83 c4 28 41 5c 5b c3", noCodes}},
		current: map[uint32]string{0: "table cfa=rsp+0x8", 7: "code cfa=rsp+0x40"},
		// A private helper may change r12.
		returning: map[uint32]string{11: "code cfa=rsp+0x40 rbx=[cfa-0x10] r12=[cfa-0x18]"},
	},
	"entry that starts after a save": {
		pieces:  [][2]string{{"48 89 7c 24 08 48 89 cf", ""}, {"90 48 8b 7c 24 08 c3", noCodes}},
		current: map[uint32]string{8: "table cfa=rsp+0x8 rdi=[cfa]"},
	},
	"delay-load thunk, whose record has its frame at offset 0": {
		pieces:    [][2]string{{"48 89 4c 24 08 | 48 83 ec 28 | ff d1 | 48 83 c4 28 48 ff e0", "01 00 01 00 00 42 00 00"}},
		current:   map[uint32]string{0: "code cfa=rsp+0x8", 5: "code cfa=rsp+0x8", 9: "table cfa=rsp+0x30"},
		returning: map[uint32]string{11: "table cfa=rsp+0x30"},
	},
	"the same with a push": {
		pieces:  [][2]string{{"53 | 48 83 ec 20 | ff d1 | 48 83 c4 20 5b c3", "01 00 02 00 00 32 00 30"}},
		current: map[uint32]string{0: "code cfa=rsp+0x8", 5: "table cfa=rsp+0x30 rbx=[cfa-0x10]"},
	},
	"cold part that goes lower than its frame": {
		pieces:  [][2]string{{"48 83 ec 30 | ff d1 | 48 83 c4 58 c3", "01 00 01 00 00 42 00 00"}},
		current: map[uint32]string{0: "table cfa=rsp+0x30", 4: "code cfa=rsp+0x60"},
	},
	"cold part that works before it moves RSP": {
		pieces:  [][2]string{{"31 c0 48 83 ec 28 | ff d1 | 48 83 c4 50 c3", "01 00 01 00 00 42 00 00"}},
		current: map[uint32]string{0: "table cfa=rsp+0x30", 6: "code cfa=rsp+0x58"},
	},
	"jumps between hot and cold parts": {
		pieces:  [][2]string{{"53 eb 02 | 5b c3", pushRBX}, {"90 eb fb", "01 00 03 00 00 34 00 00 00 02 00 00"}},
		current: map[uint32]string{1: "code cfa=rsp+0x10", 6: "code cfa=rsp+0x10 rbx=[cfa-0x10]"},
	},
	"stack check stub after a call that does not return": {
		pieces:    [][2]string{{"76 08 55 48 89 e5 | ff d1 90 90 | ff d2 90 eb f1", "01 06 02 05 06 03 03 50"}},
		returning: map[uint32]string{8: "table cfa=rbp+0x10 rbp=[cfa-0x10]", 12: "code cfa=rsp+0x8"},
	},
	"frameless builtin behind padding": {
		pieces:  [][2]string{{"cc cc cc cc 90 90 ff e1", rbpFrame}},
		current: map[uint32]string{5: "code cfa=rsp+0x8"},
	},
	"callee that pops its arguments": {
		pieces:  [][2]string{{"90 90 90 90 74 04 50 ff d1 90 | 90 ff e1", rbpFrame}},
		current: map[uint32]string{10: "code cfa=rsp+0x8"},
	},
	"return address at the end": {
		pieces:    [][2]string{{"53 ff d1", pushRBX}, {"c3", noCodes}},
		returning: map[uint32]string{3: "table cfa=rsp+0x10 rbx=[cfa-0x10]"},
	},
	"dispatcher that makes up its frame": {
		pieces:    [][2]string{{"48 8d 69 e0 ff d2 cc", "01 04 02 05 04 03 04 50"}},
		returning: map[uint32]string{6: "made up cfa=rbp+0x10 rbp=[cfa-0x10]"},
	},
	"return address in a register": {
		pieces:  [][2]string{{"55 48 89 e5 5d 59 | 48 01 dc 51 c3", rbpFrame}},
		current: map[uint32]string{6: "code cfa=rsp rip=rcx", 9: "code cfa=rsp rip=rcx"},
	},
	"no entry and no return": {
		pieces:  [][2]string{{"cccccccc cccccccc cccccccc cccccccc | 48 83 ec 28 48 83 e4 f0 | eb fe", ""}},
		current: map[uint32]string{24: "guess cfa=rsp+0x30"},
	},
	"landing pad that ends in a call, before the next function": {
		// push rbx; pop rbx; ret | call rcx; nop || ret
		pieces:    [][2]string{{"53 5b c3 | ff d1 90", pushRBX}, {"c3", noCodes}},
		current:   map[uint32]string{3: "table cfa=rsp+0x10 rbx=[cfa-0x10]"},
		returning: map[uint32]string{5: "table cfa=rsp+0x10 rbx=[cfa-0x10]"},
	},
	"unreached code that agrees with the table": {
		// push rbp; mov rbp, rsp; int3 | nop; pop rbp; ret
		pieces:  [][2]string{{"55 48 89 e5 cc | 31 c0 5d c3", rbpFrame}},
		current: map[uint32]string{5: "table cfa=rbp+0x10 rbp=[cfa-0x10]"},
	},
	"unreached code with another frame": {
		// push rbx; int3 | xor eax, eax; pop rax; pop rbx; ret
		pieces:  [][2]string{{"53 cc | 31 c0 58 5b c3", pushRBX}},
		current: map[uint32]string{2: "table cfa=rsp+0x10 rbx=[cfa-0x10], or rather cfa=rsp+0x18 rbx=[cfa-0x10]"},
	},
	"unreached code with no frame, under a frame register": {
		pieces:  [][2]string{{"55 48 89 e5 cc | 31 c0 c3", rbpFrame}},
		current: map[uint32]string{5: "table cfa=rbp+0x10 rbp=[cfa-0x10], or rather cfa=rsp+0x8"},
	},
	"second function under an empty record": {
		// ret | push rbx; xor ebx, ebx; pop rbx; ret | push rax; xor eax, eax; pop rax; jmp rcx
		pieces: [][2]string{{"c3 | 53 31 db 5b c3 | 50 31 c0 58 ff e1", noCodes}},
		current: map[uint32]string{
			1: "table cfa=rsp+0x8", 4: "table cfa=rsp+0x8, or rather cfa=rsp+0x10 rbx=[cfa-0x10]",
			7: "table cfa=rsp+0x8, or rather cfa=rsp+0x10",
		},
	},
	"entry that starts in the middle of a function": {
		// push rbx || xor ebx, ebx; pop rbx; ret
		pieces:  [][2]string{{"53", ""}, {"31 db 5b c3", noCodes}},
		current: map[uint32]string{1: "code cfa=rsp+0x10 rbx=[cfa-0x10]"},
	},
	"register that is changed and never saved": {
		// push rbx; xor esi, esi; nop; int3
		pieces:  [][2]string{{"53 31 f6 90 cc", pushRBX}},
		current: map[uint32]string{3: "table cfa=rsp+0x10 rbx=[cfa-0x10] rsi=lost"},
	},
	"record that names the wrong register": {
		// push rsi; xor esi, esi; nop; pop rsi; ret
		pieces:  [][2]string{{"56 31 f6 90 5e c3", pushRBX}},
		current: map[uint32]string{3: "code cfa=rsp+0x10 rsi=[cfa-0x10]"},
	},
	"RSP moved by an amount that only the exit undoes": {
		// push rbx; sub rsp, rcx; add rsp, rcx; nop; pop rbx; ret | the same, leaving by jmp rdx
		pieces: [][2]string{
			{"53 48 29 cc 48 01 cc 90 58 c3", pushRBX}, {"53 48 29 cc 48 01 cc 90 58 ff e2", pushRBX},
		},
		current: map[uint32]string{7: "code cfa=rsp+0x10", 17: "guess cfa=rsp+0x10"},
	},
	"unreadable record": {
		pieces:  [][2]string{{"53 90 5b c3 | cc", "07 00 00 00"}},
		current: map[uint32]string{1: "code cfa=rsp+0x10 rbx=[cfa-0x10]", 4: "error"},
	},
	"tail call from code with no entry into a described body": {
		// push rbx; jmp body || push rbx; body: nop; pop rbx; ret
		pieces:  [][2]string{{"53 eb 01", ""}, {"53 90 5b c3", pushRBX}},
		current: map[uint32]string{0: "leaf cfa=rsp+0x8", 1: "code cfa=rsp+0x10 rbx=[cfa-0x10]"},
	},
	"epilog shared with another function": {
		// push rbx; nop; jmp tail || push rbx; tail: pop rbx; ret
		pieces:  [][2]string{{"53 90 eb 01", noCodes}, {"53 5b c3", noCodes}},
		current: map[uint32]string{1: "code cfa=rsp+0x10"},
	},
	"jump through a register with a frame": {
		pieces:  [][2]string{{"58 58 ff e1", ""}},
		current: map[uint32]string{0: "guess cfa=rsp+0x18"},
	},
	"wrong allocation in a function that never returns": {
		// sub rsp, 0x38; again: call rcx; call rdx; jmp again
		pieces:    [][2]string{{"48 83 ec 38 ff d1 ff d2 eb fa", "01 04 01 00 04 42 00 00"}},
		returning: map[uint32]string{6: "code cfa=rsp+0x40, or cfa=rsp+0x30", 8: "code cfa=rsp+0x40, or cfa=rsp+0x30"},
	},
	"probe loop under a wrong record, in a function that never returns": {
		// lea r11, [rsp-0x3000]; again: sub rsp, 0x1000; cmp rsp, r11; jne again; push rax; call rcx; int3
		pieces: [][2]string{{"4c 8d 9c 24 00 d0 ff ff | 48 81 ec 00 10 00 00 4c 39 dc 75 f4 | 50 ff d1 cc",
			"01 15 01 00 15 02 00 00"}},
		current:   map[uint32]string{15: "code cfa=r11+0x3008, or cfa=rsp+0x8"},
		returning: map[uint32]string{23: "code cfa=rsp+0x3010, or cfa=rsp+0x10"},
	},
	"probe loop with a counter, in a function that never returns": {
		// again: sub rsp, 0x1000; loop again; call rcx; int3
		pieces:    [][2]string{{"48 81 ec 00 10 00 00 e2 f7 | ff d1 cc", "01 09 01 00 09 02 00 00"}},
		returning: map[uint32]string{11: "guess cfa=rsp+0x10"},
	},
	"push after a call, with a return to bear it out": {
		// push rbx; call rcx; push rax; call rdx; pop rax; pop rbx; ret
		pieces:    [][2]string{{"53 ff d1 50 ff d2 58 5b c3", pushRBX}},
		returning: map[uint32]string{6: "code cfa=rsp+0x18 rbx=[cfa-0x10]"},
	},
	"push after a call, with no return": {
		pieces:    [][2]string{{"53 ff d1 50 ff d2 cc", pushRBX}},
		returning: map[uint32]string{6: "table cfa=rsp+0x10 rbx=[cfa-0x10], or cfa=rsp+0x18 rbx=[cfa-0x10]"},
	},
	"frameless case of an unknown switch after a call that does not return": {
		// je on; jmp rax; on: push rbx; call rcx | ret
		pieces:  [][2]string{{"74 02 ff e0 53 ff d1 | c3", "01 05 01 00 05 30 00 00"}},
		current: map[uint32]string{7: "table cfa=rsp+0x8"},
	},
	"store over a saved register on a path that may be dead": {
		// push rbx; xor ebx, ebx; je out; mov [rsp], rbx; nop; out: nop; pop rbx; ret
		pieces: [][2]string{{"53 31 db 74 05 48 89 1c 24 90 | 90 5b c3", pushRBX}},
		current: map[uint32]string{
			9: "table cfa=rsp+0x10 rbx=[cfa-0x10]", 10: "table cfa=rsp+0x10 rbx=[cfa-0x10]", 12: "table cfa=rsp+0x8",
		},
	},
	"store over a saved register on every path": {
		pieces:  [][2]string{{"53 31 db 74 01 90 48 89 1c 24 | 90 5b c3", pushRBX}},
		current: map[uint32]string{10: "code cfa=rsp+0x10 rbx=lost", 12: "table cfa=rsp+0x8 rbx=lost"},
	},
	"slot that is reused once its register is back": {
		// push rbx; xor ebx, ebx; mov rbx, [rsp]; je out; mov [rsp], rax; nop; out: nop; int3
		pieces:  [][2]string{{"53 31 db 48 8b 1c 24 74 05 48 89 04 24 | 90 90 cc", pushRBX}},
		current: map[uint32]string{13: "code cfa=rsp+0x10"},
	},
	"save through a pointer that is not tracked": {
		// push rax; mov [rcx], rbx; xor ebx, ebx; nop; mov rbx, [rcx]; pop rax; ret
		pieces:  [][2]string{{"50 48 89 19 31 db | 90 48 8b 19 58 | c3", "01 04 03 00 04 34 02 00 01 02 00 00"}},
		current: map[uint32]string{6: "table cfa=rsp+0x10 rbx=[cfa]", 11: "table cfa=rsp+0x8"},
	},
	"save that the code never makes": {
		pieces:  [][2]string{{"50 0f 1f 00 31 db | 90 cc", "01 04 03 00 04 34 02 00 01 02 00 00"}},
		current: map[uint32]string{6: "code cfa=rsp+0x10 rbx=lost"},
	},
	"machine frame that the function builds": {
		// push rbp; sub rsp, 0x28; (machine frame) push rax; call rcx; add rsp, 0x30; pop rbp; ret
		pieces:    [][2]string{{"55 48 83 ec 28 50 ff d1 90 48 83 c4 30 5d c3", "01 06 02 00 06 02 05 0a"}},
		returning: map[uint32]string{8: "table cfa=rsp+0x10 rsp=[cfa+0x10]"},
	},
	"undescribed push under a machine frame": {
		// push rax; nop; pop rax; iretq
		pieces:  [][2]string{{"50 90 58 48 cf", "01 00 01 00 00 0a 00 00"}},
		current: map[uint32]string{1: "code cfa=rsp+0x10 rsp=[cfa+0x10]"},
	},
	"call on another stack, under a record that counts from RSP": {
		// push rbx; mov rbx, rsp; mov rsp, rcx; call rdx; mov rsp, rbx; pop rbx; ret
		pieces:    [][2]string{{"53 48 89 e3 48 89 cc ff d2 48 89 dc 5b c3", pushRBX}},
		returning: map[uint32]string{9: "table cfa=rsp+0x10 rbx=[cfa-0x10], or rather cfa=rbx+0x10 rbx=[cfa-0x10]"},
	},
	"return by a jump, with no entry": {
		// pop r11; lfence; jmp r11
		pieces:  [][2]string{{"41 5b 0f ae e8 41 ff e3", ""}},
		current: map[uint32]string{0: "leaf cfa=rsp+0x8", 2: "code cfa=rsp rip=r11", 5: "code cfa=rsp rip=r11"},
	},
	"prolog with no entry that saves through a copy of RSP": {
		// mov r11, rsp; mov [r11+8], rbx; xor ebx, ebx; mov rbx, [rsp+8]; ret
		pieces:  [][2]string{{"49 89 e3 49 89 5b 08 31 db 48 8b 5c 24 08 c3", ""}},
		current: map[uint32]string{3: "leaf cfa=rsp+0x8", 9: "code cfa=rsp+0x8 rbx=[cfa]"},
	},
	"jump into the tail of a function whose record is wrong": {
		// push rbp; mov rbp, rsp; pop rbp; jmp tail | call rcx; ret || nop x 4; tail: xor eax, eax; ret
		pieces:    [][2]string{{"55 48 89 e5 5d eb 07 | ff d1 c3", rbpFrame}, {"90 90 90 90 31 c0 c3", rbpFrame}},
		returning: map[uint32]string{9: "table cfa=rbp+0x10 rbp=[cfa-0x10]"},
	},
	"outside the code": {
		pieces:  [][2]string{{"c3", ""}},
		current: map[uint32]string{0x100: "error"},
	},
	"jump table with no entry": {
		pieces:  [][2]string{{"53 48 8d 15 0b 00 00 00 48 63 04 8a 48 01 d0 ff e0 | 5b c3 | fe ff ff ff", ""}},
		current: map[uint32]string{1: "code cfa=rsp+0x10 rbx=[cfa-0x10]", 15: "code cfa=rsp+0x10 rbx=[cfa-0x10]"},
	},
}

func build(pieces [][2]string) *synth.Image {
	image := new(synth.Image)
	for _, piece := range pieces {
		if piece[1] == "" {
			image.AddCode(piece[0])
		} else {
			image.Add(piece[0], piece[1])
		}
	}
	return image
}

func describe(r Result, err error) string {
	source := [...]string{FromTable: "table", FromLeaf: "leaf", FromCode: "code"}[r.Source]
	if r.Guess {
		source = "guess"
	} else if r.MadeUp {
		source = "made up"
	}
	if err != nil {
		return "error"
	}
	text := fmt.Sprint(source, " ", &r.Rule)
	switch r.Contest {
	case Open:
		return text + ", or " + r.Rival.String()
	case RivalLikelier:
		return text + ", or rather " + r.Rival.String()
	case RivalGuessed:
		return text + ", or perhaps " + r.Rival.String()
	}
	return text
}

func TestTrueRules(t *testing.T) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			rules := New(build(c.pieces))
			for returning, wanted := range map[bool]map[uint32]string{false: c.current, true: c.returning} {
				for offset, want := range wanted {
					if got := describe(rules.At(synth.CodeAt+offset, returning)); got != want {
						t.Errorf("at %d: %s, want %s", offset, got, want)
					}
				}
			}
		})
	}
}

func TestRunsHaveTheSameFrames(t *testing.T) {
	for name, c := range cases {
		image := build(c.pieces)
		rules, listed := New(image), map[uint32]string{}
		for run := range rules.Runs(synth.CodeAt, synth.CodeAt+uint32(len(image.Code)), nil) {
			for _, row := range run.Rows {
				for rva := row.RVA; rva < run.End; rva++ {
					listed[rva] = row.Frame.String()
				}
			}
		}
		for offset := range c.current {
			want, err := rules.At(synth.CodeAt+offset, false)
			got, isListed := listed[synth.CodeAt+offset]
			switch {
			case err != nil || want.Guess:
				if isListed && want.Listed {
					t.Errorf("%s, at %d: a guess is listed as %s", name, offset, got)
				}
			case want.Contest == RivalLikelier && want.IsLeaf():
				if got != want.Rival.Frame.String() {
					t.Errorf("%s, at %d: %q, want the rival %s", name, offset, got, want.Rival.Frame)
				}
			case got != want.Frame.String():
				t.Errorf("%s, at %d: %q, want %s", name, offset, got, want.Frame)
			}
		}
	}
}

func TestOnlyStrictMissesUnsortedEntries(t *testing.T) {
	image := build([][2]string{{"53 90 5b c3", pushRBX}, {"c3", noCodes}, {"c3", noCodes}})
	image.Table[0], image.Table[2] = image.Table[2], image.Table[0]
	rules := New(image)
	if got := describe(rules.At(synth.CodeAt+1, false)); got != "table cfa=rsp+0x10 rbx=[cfa-0x10]" {
		t.Error(got)
	}
	if got := describe(rules.Strict(synth.CodeAt + 1)); got != "leaf cfa=rsp+0x8" {
		t.Error(got)
	}
}
