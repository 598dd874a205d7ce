package unwind_test

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

func expectStack(t *testing.T, modules unwind.Mappings, top *unwind.Context, memory unwind.Memory, want string) {
	t.Helper()
	if got := summary(walkColdAndWarm(t, modules, unwind.Options{}, top, memory)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func modulesOf(image unwind.Image) unwind.Mappings {
	return unwind.Mappings{{Base: synth.Base, Size: synth.ImageSize, Module: unwind.NewModule(image)}}
}

func TestZeroReturnAddresses(t *testing.T) {
	zeros := func(n int) words { return make(words, n) }
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"in mid-stack", leaf, 0, toRoot(below, plain, 1, 0, 1), "leaf2 scan6?! end"},
		{"a long wipe", leaf, 0, toRoot(append(words{below, plain}, zeros(2001)...)...), "leaf2 scan2004?! end"},
		{"a wipe to the top", leaf, 0, append(words{plain}, zeros(40)...), "leaf1 corrupt_stack"},
		{"a root that never returns", leaf, 0, append(words{savesXMM}, zeros(40)...), "leaf1 end"},
		{"a root with its home space", leaf, 0, append(words{plain}, zeros(7)...), "leaf1 end"},
	})
}

// exporting is an image that exports its first function under one name.
type exporting struct {
	*synth.Image
	name string
}

func (e exporting) Export(name string) (uint32, bool) { return synth.CodeAt, name == e.name }

func TestZeroAtANamedRoot(t *testing.T) {
	var image synth.Image
	image.Add("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	top, memory := at(plain, 0, 1, plain, 1, 0, 1, plain, 1, 0)
	expectStack(t, modulesOf(exporting{&image, "RtlUserThreadStart"}), top, memory, "table2 end")
	expectStack(t, modulesOf(exporting{&image, "main"}), top, memory, "table2 scan6?! end")
}

func TestCyclesThroughMachineFrames(t *testing.T) {
	frameTo := func(word uint64) words { return words{dispatcher, 0x33, 0, stack + 8*word, 0x2b} }
	for want, s := range map[string]words{
		"table5* no_progress":          slices.Concat(frameTo(5), frameTo(0)),
		"table5* table10* no_progress": slices.Concat(frameTo(5), frameTo(10), frameTo(5)),
	} {
		top, memory := at(dispatcher, 0, s...)
		expectStack(t, testModules(), top, memory, want)
	}
}

func TestSwitchOfStacks(t *testing.T) {
	for _, heap := range []uint64{stack - 1<<16, stack + 1<<20} {
		// The trampoline's RBP stays on the thread's stack.
		top, thread := at(plain, stack, 0, plain, 1, 0)
		top.GPR[xdata.RSP] = heap
		memory := pieces{*thread, {Address: heap, Data: synth.Bytes(words{1, framed, 0, 0})}}
		frames, stop := walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)
		if got := summary(frames[1:], stop); got != "table2 end" {
			t.Errorf("from %#x: got %s", heap, got)
		}
	}
}

func TestFetchFault(t *testing.T) {
	for name, c := range map[string]struct {
		stack words
		want  string
	}{
		"RBP is the caller's": {toRoot(below, framed, 0), "leaf2 table4 end"},
		"a return led there":  {toRoot(junk, junk, junk), "rbp4?! end"},
	} {
		t.Run(name, func(t *testing.T) {
			top, memory := at(generated, stack+16, c.stack...)
			top.FetchFault = true
			expectStack(t, testModules(), top, memory, c.want)
		})
	}
}

func TestFetchFaultUnderADispatcher(t *testing.T) {
	const record, resumed = 0x4f0 / 8, 180
	for _, target := range []uint64{0, generated} {
		s := make(words, resumed)
		s[0], s[3] = target, stack+8*resumed
		s[record], s[record+2], s[record+5] = 0xc0000005, target, target
		top, memory := at(dispatcher, 0, append(s, plain, 1, 0)...)
		expectStack(t, testModules(), top, memory, "table180* leaf181 end")
	}
}

func TestCallPastAProlog(t *testing.T) {
	for _, tabled := range []uint64{junk, generated, 0} {
		top, memory := at(plain, 0, 9, plain, tabled, plain, 1, 0)
		top.GPR[xdata.RSP] += 8
		expectStack(t, testModules(), top, memory, "leaf2? table4? end")
	}
}

func TestReturnAddressInARegister(t *testing.T) {
	var image synth.Image
	image.Add("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	popper := image.AddCode("59 90 51 c3") // pop rcx; nop; push rcx; ret
	top, memory := at(synth.Base+uint64(popper)+1, 0, 1, plain, 1, 0)
	top.GPR[xdata.RCX] = plain
	expectStack(t, modulesOf(&image), top, memory, "code0 table2 end")
}
