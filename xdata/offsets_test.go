package xdata

import (
	"fmt"
	"strings"
	"testing"
)

// An instruction is its length in bytes, and the directive that describes it.
type instruction struct {
	length   int
	describe func(b *Builder, at int)
}

var instructions = map[string]instruction{
	"push-rbp": {1, func(b *Builder, at int) { b.Push(at, RBP) }},
	"push-r12": {2, func(b *Builder, at int) { b.Push(at, R12) }},
	"push-rax": {1, func(b *Builder, at int) { b.Alloc(at, 8) }},
	"sub":      {4, func(b *Builder, at int) { b.Alloc(at, 0x20) }},
	"sub-rax":  {3, func(b *Builder, at int) { b.Alloc(at, 0x2000) }},
	"mov-rbp":  {3, func(b *Builder, at int) { b.SetFrame(at, RBP, 0) }},
	"movaps":   {5, func(b *Builder, at int) { b.SaveXMM(at, XMM6, 0x10) }},
	"other":    {5, func(*Builder, int) {}},
}

// describe gives the builder each instruction's start or end, and returns the offset after them.
func describe(b *Builder, at int, code string, starts bool) int {
	for name := range strings.FieldsSeq(code) {
		inst := instructions[name]
		if starts {
			inst.describe(b, at)
		} else {
			inst.describe(b, at+inst.length)
		}
		at += inst.length
	}
	return at
}

func buildProlog(version uint8, code string, starts bool) error {
	_, err := build(version, 100, func(b *Builder) { b.EndProlog(describe(b, 0, code, starts)) })
	return err
}

func TestOffsetsOfTheOtherVersionAreRefused(t *testing.T) {
	for _, code := range []string{"push-rbp sub", "push-rbp mov-rbp", "push-r12 sub", "push-rbp push-r12"} {
		for version, want := range map[uint8]string{1: "take the end", 2: "take the end", 3: "takes the start"} {
			if err := buildProlog(version, code, version != 3); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("%s in version %d: error = %v, want %q", code, version, err, want)
			}
		}
	}
}

func TestEndsInAnEpilogAreRefused(t *testing.T) {
	for _, starts := range []bool{true, false} {
		_, err := build(3, 100, func(b *Builder) {
			b.EndProlog(describe(b, 0, "push-rbp sub", true))
			b.BeginEpilog(20)
			b.EndEpilog(describe(b, 20, "sub push-rbp", starts))
		})
		if refused := strings.Contains(fmt.Sprint(err), "where the epilog ends"); refused == starts {
			t.Errorf("with starts = %v: error = %v", starts, err)
		}
	}
}

func TestEveryShortPrologIsAccepted(t *testing.T) {
	var extend func(code string, more int)
	extend = func(code string, more int) {
		for version := uint8(1); version <= 3; version++ {
			if err := buildProlog(version, code, version == 3); err != nil {
				t.Errorf("%s in version %d: %v", code, version, err)
			}
		}
		for name := range instructions {
			secondFrame := name == "mov-rbp" && strings.Contains(code, name)
			if more > 0 && !secondFrame {
				extend(code+" "+name, more-1)
			}
		}
	}
	extend("", 4)
}

func TestOperationsWithoutAnInstructionAreAccepted(t *testing.T) {
	for name, prolog := range map[string]func(b *Builder, starts bool) int{
		"a frame that other code made": func(b *Builder, _ bool) int {
			b.Push(0, RBP)
			b.Alloc(0, 0x20)
			return 0
		},
		"such a frame, and then more": func(b *Builder, starts bool) int {
			b.Alloc(0, 0x40)
			return describe(b, 0, "push-rbp sub", starts)
		},
		"a save in the home space": func(b *Builder, starts bool) int {
			end := describe(b, 0, "other push-rbp sub", starts)
			b.SaveReg(end, RBX, 0x30)
			return end
		},
		"a frame register that is described last": func(b *Builder, starts bool) int {
			end := describe(b, 0, "push-rbp other sub", starts)
			b.SetFrame(end, RBP, 0x20)
			return end
		},
	} {
		for version := uint8(1); version <= 3; version++ {
			if _, err := build(version, 100, func(b *Builder) { b.EndProlog(prolog(b, version == 3)) }); err != nil {
				t.Errorf("%s, in version %d: %v", name, version, err)
			}
		}
	}
}
