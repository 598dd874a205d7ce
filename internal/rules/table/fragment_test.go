package table

import (
	"errors"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func expectRules(t *testing.T, image *synth.Image, rules map[uint32]string) {
	t.Helper()
	table := Sorted(image)
	for offset, want := range rules {
		var f Fragment
		entry, _ := table.Lookup(synth.CodeAt + offset)
		if err := f.Load(table, entry); err != nil {
			t.Fatal(err)
		}
		if answer, err := f.At(synth.CodeAt + offset); err != nil || answer.String() != want {
			t.Errorf("at %#x: %v, %v; want %s", offset, answer, err, want)
		}
	}
}

const pushRBX = "01 01 01 00 01 30 00 00"

func TestFrameRegisterAndSaves(t *testing.T) {
	var image synth.Image
	image.Add("57 | 48 55 | 48 81 ec 10 01 00 00 | 48 8d 6c 24 30 |"+
		"48 89 9d f0 00 00 00 | 48 89 b5 f8 00 00 00 | 90 | 48 8d a5 e0 00 00 00 | 5d 5f c3",
		"01 1d 09 35 1d 64 25 00 16 34 24 00 0f 03 0a 01 22 00 03 50 01 70")
	expectRules(t, &image, map[uint32]string{
		0x00: "cfa=rsp+0x8",
		0x0a: "cfa=rsp+0x128 rbp=[cfa-0x18] rdi=[cfa-0x10]",
		0x0f: "cfa=rbp+0xf8 rbp=[cfa-0x18] rdi=[cfa-0x10]",
		0x1d: "cfa=rbp+0xf8 rbx=[cfa-0x8] rbp=[cfa-0x18] rsi=[cfa] rdi=[cfa-0x10]",
		0x1e: "cfa=rbp+0xf8 rbp=[cfa-0x18] rdi=[cfa-0x10]",
		0x26: "cfa=rsp+0x10 rdi=[cfa-0x10]",
	})
}

func TestChainsAndStraddlingEpilog(t *testing.T) {
	var image synth.Image
	primary := image.Add("53 eb 06", pushRBX)
	child := image.Add("48 89 74 24 10 90", "21 05 02 00 05 64 02 00", primary)
	image.Add("5b", "21 00 00 00", child)
	image.Add("c3", "21 00 00 00", primary)
	indirect := image.AddCode("90 90")
	image.Table = append(image.Table, xdata.Function{Begin: indirect, End: indirect + 2, UnwindInfo: synth.TableAt | 1})
	const pushed = "cfa=rsp+0x10 rbx=[cfa-0x10]"
	expectRules(t, &image, map[uint32]string{
		1: pushed, 3: pushed, 8: pushed + " rsi=[cfa]", 9: pushed, 10: "cfa=rsp+0x8", 11: pushed,
	})
}

func TestMachineFrameAndLargeFrame(t *testing.T) {
	var image synth.Image
	image.Add("50 90", "01 01 02 00 01 02 00 1a")
	image.Add("90", "01 00 03 f5 00 0b 20 00 00 00")
	expectRules(t, &image, map[uint32]string{
		0: "cfa=rsp+0x10 rsp=[cfa+0x10]", 1: "cfa=rsp+0x18 rsp=[cfa+0x10]", 2: "cfa=rbp-0x1f8",
	})
}

func TestVersion2IgnoresCode(t *testing.T) {
	var image synth.Image
	image.Add("56 41 54 48 83 ec 28 | c3 | 90 90 90 90", "02 07 05 00 04 16 00 06 07 42 03 c0 01 60")
	expectRules(t, &image, map[uint32]string{
		7:  "cfa=rsp+0x40 rsi=[cfa-0x10] r12=[cfa-0x18]",
		8:  "cfa=rsp+0x18 rsi=[cfa-0x10] r12=[cfa-0x18]",
		10: "cfa=rsp+0x10 rsi=[cfa-0x10]",
		11: "cfa=rsp+0x8",
	})
}

func TestVersion3(t *testing.T) {
	var image synth.Image
	primary := image.Add(strings.Repeat("90", 0x76),
		"03 09 0b 44 05 03 02 00 20 f3 ff 00 00 08 00 04 06 07 00 f3 ff 38 44 0c 14 00")
	image.Add("90 90 90 90 90 90", "23 02 05 21 | 00 | 09 fd ff 00 00 02 00 | 60 b4 | 00 00", primary)
	const two, all = "cfa=rsp+0x18 rcx=[cfa-0x18] rdx=[cfa-0x10]", " rcx=[cfa-0x18] rdx=[cfa-0x10] r8=[cfa-0x20]"
	expectRules(t, &image, map[uint32]string{
		0: "cfa=rsp+0x8", 3: two, 0x20: "cfa=rsp+0x40" + all, 0x62: two, 0x6f: two, 0x71: "cfa=rsp+0x8",
		0x78: "cfa=rsp+0x50" + all + " r17=[cfa-0x48] r22=[cfa-0x50]",
		0x7b: "cfa=rsp+0x40" + all,
	})
}

func TestEndlessLinks(t *testing.T) {
	var image synth.Image
	circle := image.Add("90", "21 00 00 00",
		xdata.Function{Begin: synth.CodeAt, End: synth.CodeAt + 1, UnwindInfo: synth.DataAt})
	image.Table = append(image.Table, xdata.Function{Begin: 1, End: 2, UnwindInfo: synth.TableAt + 12 | 1})
	for _, entry := range []xdata.Function{circle, image.Table[1]} {
		if err := new(Fragment).Load(Sorted(&image), entry); !errors.Is(err, ErrChain) {
			t.Errorf("%x: %v", entry, err)
		}
	}
	deepest := image.Add("90", pushRBX)
	for range MaxChainDepth {
		deepest = image.Add("90", "21 00 00 00", deepest)
	}
	expectRules(t, &image, map[uint32]string{deepest.Begin - synth.CodeAt: "cfa=rsp+0x10 rbx=[cfa-0x10]"})
}

func TestParentsOperationsCountFromTheParentsStart(t *testing.T) {
	var image synth.Image
	primary := image.Add("53", "01 03 02 00 03 60 01 30") // the push of RSI is at offset 3
	image.Add("90 56 90", "21 00 00 00", primary)
	const one, both = "cfa=rsp+0x10 rbx=[cfa-0x10]", "cfa=rsp+0x18 rbx=[cfa-0x10] rsi=[cfa-0x18]"
	expectRules(t, &image, map[uint32]string{1: one, 2: one, 3: both})
}

func TestFragmentBeforeItsParent(t *testing.T) {
	var image synth.Image
	parent := image.Add("90", pushRBX)
	parent.Begin, parent.End = synth.CodeAt+2, synth.CodeAt+3
	image.Add("90", "21 00 00 00", parent)
	expectRules(t, &image, map[uint32]string{1: "cfa=rsp+0x10 rbx=[cfa-0x10]"})
}

func TestJumpWithinAChainedFragmentIsNoTailCall(t *testing.T) {
	var image synth.Image
	parent := image.Add("90", pushRBX)
	parent.Begin, parent.End = synth.CodeAt+1, synth.CodeAt+4
	image.Add("53 eb fd", "21 00 00 00", parent) // it starts where its parent does, and jumps there
	expectRules(t, &image, map[uint32]string{2: "cfa=rsp+0x10 rbx=[cfa-0x10]"})
}
