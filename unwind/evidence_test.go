package unwind_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// These tests show what each piece of evidence does to a guess.

func TestFramePointerOrNearerWord(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"code without a rule may have set RBP", generated, stack + 16, toRoot(1, plain, 0), "rbp4? end"},
		{
			"a nearer word must be borne out", leaf, stack + 64, toRoot(below, junk, 1, unseen, 1, 1, 1, 1, 0),
			"rbp10? end",
		},
		{"one link to a missing image is no chain", unseen, stack, words{0, unseen}, "scan2? lost"},
	})
}

func TestAGuessLeadsThroughAFrameThatHasGrown(t *testing.T) {
	// The function has six words from alloca below its frame pointer.
	top, memory := at(unseen, 0, toRoot(stack+64, framed, 1, 1, 1, 1, 1, 1, 0)...)
	expectStack(t, testModules(), top, memory, "scan2? scan10? end")
}

func withPDB() unwind.Mappings {
	return withSystem(unwind.Mapping{Base: pdbAt, Size: 0x10000, Module: unwind.NewModule(pdb{})})
}

// The frame at twoSizes ends at word 1 or, less likely, at word 5.
func TestChoiceAmongFrameSizes(t *testing.T) {
	for _, c := range []stackCase{
		{"one size, at the root", leaf, 0, words{oneSize, 1, 1, 1, 1, 1, 0}, "leaf1 end"},
		{"one size, past the end of the stack", leaf, 0, words{oneSize, 1}, "leaf1 memory_missing"},
		{
			"a size that is borne out beats a likelier one", twoSizes, 0,
			toRoot(1, unseen, 1, 1, 1, whole, 1, 1, 1, 1, 1), "pdb_frame6? table12? end",
		},
		{"of two such, the likelier", twoSizes, 0, words{1: whole, 5: plain, 7: whole, 13: 0}, "pdb_frame2? table8? end"},
		{"of two that are not, the better", twoSizes, 0, words{1: unseen, 5: whole, 11: 0}, "pdb_frame6? end"},
		{"though it is the earlier", twoSizes, 0, words{1: whole, 5: unseen, 7: 0}, "pdb_frame2? end"},
	} {
		t.Run(c.name, func(t *testing.T) {
			top, memory := at(c.rip, c.rbp, c.stack...)
			expectStack(t, withPDB(), top, memory, c.want)
		})
	}
}

func TestAFrameSizeFromAnUnknownRSPIsAGuess(t *testing.T) {
	top, memory := at(oneSize, 0, words{5: unseen}...)
	top.Unknown = 1 << xdata.RSP
	expectStack(t, withPDB(), top, memory, "pdb_frame6? lost")
}

func TestANamedRootMayEndInItsCall(t *testing.T) {
	var image synth.Image
	first := image.Add("48 83 ec 28 ff d1", "01 04 01 00 04 42 00 00")
	image.Add("90 90 c3", "01 00 00 00")
	modules := unwind.NewMappings(
		modulesOf(exporting{&image, "RtlUserThreadStart"})[0], unwind.Mapping{Base: absent, Size: 0x10000},
	)
	top, memory := at(unseen, 0, words{1: synth.Base + uint64(first.End), 7: 0, 9: unseen}...)
	expectStack(t, modules, top, memory, "scan2? end")
}

func TestRootsWithoutAName(t *testing.T) {
	zeros := make(words, 40)
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"a wipe would have taken its saved register", leaf, 0, append(words{plain, 1}, zeros...), "leaf1 end"},
		{"a symbol file shows no return", leaf, 0, append(words{described}, zeros...), "leaf1 end"},
		{"a symbol file's function with a caller beyond", plain, 0, toRoot(1, described, 1, 0, 1), "table2 scan6?! end"},
	})
}

func TestOneOtherThreadDoesNotShowTheRoot(t *testing.T) {
	top, own := at(unseen, 0, words{1: root, 7: unseen}...)
	other := unwind.Region{Address: stack + 1<<20, Data: synth.Bytes(words{1: thunk, 7: root})}
	expectStack(t, withSystem(), top, &dump{pieces: pieces{*own, other}}, "scan2? scan8? lost")
}

func TestGuessesLeaveAStackInPiecesAsItIs(t *testing.T) {
	const size = 16
	top, region := at(unseen, 0, toRoot(1, 1, 1, 1, 1)...)
	// As in a dump, other data follows each piece.
	file := bytes.Repeat([]byte{0xee}, 2*len(region.Data))
	var memory pieces
	for offset := 0; offset < len(region.Data); offset += size {
		piece := file[2*offset:][:size]
		copy(piece, region.Data[offset:])
		memory = append(memory, unwind.Region{Address: stack + uint64(offset), Data: piece})
	}
	before := slices.Clone(file)
	expectStack(t, testModules(), top, memory, "scan6? end")
	if !bytes.Equal(file, before) {
		t.Error("the walk wrote to its memory")
	}
}

func TestAStepFromAnotherFrameWeighsItsOwnStack(t *testing.T) {
	w := unwind.NewWalker(testModules(), unwind.Options{})
	top, first := at(unseen, 0, words{1: unseen, 7: unseen, 11: 0}...)
	frame := unwind.Frame{Context: *top}
	w.Step(&frame, first, nil)

	frame.RIP++ // a later sample of the thread, at the same depth
	_, second := at(unseen, 0, words{9: whole, 11: 0}...)
	if stop := w.Step(&frame, second, nil); stop != unwind.NotStopped || frame.RIP != whole {
		t.Errorf("got %v, at %#x", stop, frame.RIP)
	}
}

func TestAGuessedRuleDoesNotLeadToAStaleWord(t *testing.T) {
	top, memory := at(deadEnd, 0, toRoot(below, whole, 1)...)
	expectStack(t, testModules(), top, memory, "scan4? end")
}

// A lone "jmp rax" is a thunk, or else the dispatch of an interpreter that has a frame.
func TestAJumpByARegisterIsAThunkIfTheStackSaysSo(t *testing.T) {
	const jump = code + 6
	var image synth.Image
	image.Add("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	image.AddCode("ff e0")
	modules := unwind.NewMappings(modulesOf(&image)[0], unwind.Mapping{Base: absent, Size: 0x10000})
	for _, c := range []stackCase{
		{"RSP is as a call left it", jump, 0, words{below, plain, 1, 0}, "leaf2 end"},
		{"RSP is as in a frame", jump, 0, words{plain, 1, 0}, "leaf1? end"},
		{"the call is not at hand", jump, 0, words{below, unseen, 1, 1, 1, 1, 1, plain, 1, 0}, "leaf2? scan8? end"},
	} {
		t.Run(c.name, func(t *testing.T) {
			top, memory := at(c.rip, c.rbp, c.stack...)
			expectStack(t, modules, top, memory, c.want)
		})
	}
}
