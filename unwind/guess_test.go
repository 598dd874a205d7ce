package unwind_test

import (
	"iter"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// The system's modules, whose files are missing.
const (
	kernel32, ntdll = 0x7ff1_0000_0000, 0x7ff2_0000_0000
	thunk, root     = kernel32 + 0x1005, ntdll + 0x1005
)

func withSystem(more ...unwind.Mapping) unwind.Mappings {
	system := []unwind.Mapping{{Base: kernel32, Size: 0x10000}, {Base: ntdll, Size: 0x10000}}
	return unwind.NewMappings(slices.Concat(testModules(), system, more)...)
}

// A dump is a memory that knows its process. Each piece is a thread's stack.
type dump struct {
	pieces
	notCode uint64
}

func (dump) ModuleName(address uint64) string {
	return map[uint64]string{absent: "absent.dll", kernel32: "kernel32.dll", ntdll: "ntdll.dll"}[address&^0xffff]
}

func (d dump) Executable(address uint64) (executable, known bool) { return false, address == d.notCode }

func (d dump) Stacks() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		for _, piece := range d.pieces {
			if !yield(piece.Address, piece.Data) {
				return
			}
		}
	}
}

func TestGuessesEndAtTheRoot(t *testing.T) {
	top, memory := at(unseen, 0, words{1: thunk, 7: root, 13: unseen, 19: unseen}...)
	expectStack(t, withSystem(), top, &dump{pieces: pieces{*memory}}, "scan2? scan8? end")
	// Without the modules' names, nothing shows that this is the thread's first function.
	top, memory = at(unseen, 0, words{1: thunk, 7: root, 9: 0}...)
	expectStack(t, withSystem(), top, memory, "scan2? scan8? lost")
}

func TestOtherThreadsShowTheRoot(t *testing.T) {
	top, own := at(unseen, 0, words{1: root, 7: unseen}...)
	other := synth.Bytes(words{1: thunk, 7: root})
	alone := pieces{*own}
	withOthers := pieces{*own, {Address: stack + 1<<20, Data: other}, {Address: stack + 2<<20, Data: other}}
	w := unwind.NewWalker(withSystem(), unwind.Options{})
	for i, c := range []struct {
		memory unwind.Memory
		want   string
	}{
		{&dump{pieces: alone}, "scan2? scan8? lost"},
		{&dump{pieces: withOthers}, "scan2? end"},
		{own, "scan2? scan8? lost"},
		{dump{pieces: withOthers}, "scan2? end"}, // a type that == panics on
		{dump{pieces: alone}, "scan2? scan8? lost"},
	} {
		if got := summary(walkAllWays(t, w, top, c.memory)); got != c.want {
			t.Errorf("memory %d: got %s, want %s", i, got, c.want)
		}
	}
}

func TestGuessesStayOnTheThreadsStack(t *testing.T) {
	top, own := at(unseen, 0, 1, 1)
	next := unwind.Region{Address: stack + 16, Data: synth.Bytes(toRoot(1))}
	expectStack(t, testModules(), top, pieces{*own, next}, "scan4? end")
	expectStack(t, testModules(), top, &dump{pieces: pieces{*own, next}}, "lost")
}

func TestGuessesPassMemoryThatCannotRun(t *testing.T) {
	top, memory := at(unseen, 0, toRoot(1, unseen, 1, 1, 1, 1, 1)...)
	expectStack(t, testModules(), top, &dump{pieces{*memory}, unseen}, "scan8? end")
}

// exception returns a dispatcher's frame, with the state in which an instruction faulted.
func exception(rip, rsp uint64) words {
	return words{
		0x30 / 8: 0x10001f, 0x38 / 8: 0x33, 0x90 / 8: 77, 0x98 / 8: rsp, 0xf8 / 8: rip, 0x200 / 8: 66,
		0x4f0 / 8: 0xc0000005, 0x500 / 8: rip, 179: 0,
	}
}

func TestAnExceptionsContextIsAGuess(t *testing.T) {
	s := slices.Concat(words{1, unseen}, exception(whole, stack+8*182), toRoot(1, 1, 1, 1, 1))
	top, memory := at(plain, 0, s...)
	frames, stop := walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)
	if got := summary(frames, stop); got != "table2 exception_context182?* table188? end" {
		t.Fatal(got)
	}
	if f := frames[2]; f.RIP != whole || f.GPR[xdata.RBX] != 77 || !f.Known(xdata.RBX) || f.XMM[6][0] != 66 {
		t.Errorf("the state is %+v", f)
	}
}

func TestAContextIsNotTakenForAProposedCaller(t *testing.T) {
	s := slices.Concat(words{1, deadEnd}, exception(whole, stack+8*182), toRoot(1, 1, 1, 1, 1))
	s[2] = unseen // a leaf's rule leads to the record's first word
	top, memory := at(plain, 0, s...)
	expectStack(t, testModules(), top, memory, "table2 exception_context182?* table188? end")
}

func TestAStackAtAddressZero(t *testing.T) {
	top := &unwind.Context{RIP: unseen}
	memory := &unwind.Region{Data: synth.Bytes(words{0: whole, 6: whole, 12: whole, 18: whole, 24: 0})}
	frames, _ := walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)
	if last := frames[len(frames)-1]; last.RIP != whole || !last.Guess {
		t.Errorf("the last frame is %+v", last.Origin)
	}
}

// counting is a list of modules that counts its uses.
type counting struct {
	unwind.Mappings
	uses int
}

func (c *counting) Find(address uint64) (unwind.Mapping, bool) {
	c.uses++
	return c.Mappings.Find(address)
}

func TestManyGuessesWeighAStackOnce(t *testing.T) {
	const depth = 500
	top, memory := at(unseen, 0, slices.Repeat(words{5: unseen}, depth)...)
	modules := &counting{Mappings: testModules()}
	w := unwind.NewWalker(modules, unwind.Options{})
	frames, stop := collect(w, top, memory)
	requireSteps(t, w, memory, frames, stop)
	if len(frames) != 1+depth || modules.uses > 40*depth {
		t.Errorf("%d lookups for %d frames", modules.uses, len(frames))
	}
}

func TestAStackIsNotWeighedAnewForEachShiftOfRSP(t *testing.T) {
	// Each machine frame moves RSP by half a word, to a function whose caller is guessed by RBP.
	const depth, size = 2000, 0x64
	var data []byte
	for i := range uint64(depth) {
		next := stack + size*(i+1)
		data = append(data, synth.Bytes(words{next, dispatcher, generated, 0x33, 0x202, next}, [size - 48]byte{})...)
	}
	top, _ := at(unseen, stack)
	memory := &unwind.Region{Address: stack, Data: data}
	frames, stop := collect(unwind.NewWalker(testModules(), unwind.Options{}), top, memory)
	if len(frames) < 10 || len(frames) > depth/10 || stop != unwind.StopFrameLimit {
		t.Errorf("%d frames, and %v", len(frames), stop)
	}
}

// rationed is a memory of which a walk may weigh only so much.
type rationed struct {
	*unwind.Region
	left uint64
}

func (r rationed) Left() uint64 { return r.left }
func (rationed) Spend(uint64)   {}

func TestAStackThatWasNotWeighedWholeHasNoRoot(t *testing.T) {
	top, memory := at(plain, 0, toRoot(1, 0, 1, 1, 1)...)
	expectStack(t, testModules(), top, rationed{memory, 1 << 10}, "scan6?! end")
	expectStack(t, testModules(), top, rationed{memory, 32}, "corrupt_stack")
}

// A pdb has functions of 0x10 bytes from 0x1000 to 0x1030, with the sizes that each frame may have. Data follows.
type pdb struct{ symbolFile }

const (
	pdbAt                  = 0x6100_0000
	oneSize, twoSizes      = pdbAt + 0x1005, pdbAt + 0x1015
	noSize, pdbData, start = pdbAt + 0x1025, pdbAt + 0x2005, pdbAt + 0x1010
)

func (pdb) Estimates(rva uint32, _ bool) (rules []rule.Rule) {
	for _, size := range map[uint32][]int64{0x1000: {0x30}, 0x1010: {0x10, 0x30}}[rva&^0xf] {
		rules = append(rules, rule.Rule{Frame: rule.Frame{Base: xdata.RSP, Offset: size}})
	}
	return rules
}

func (pdb) CodeAt(rva uint32) rule.Code {
	switch {
	case rva < 0x1000 || rva >= 0x1030:
		return rule.NotCode
	case rva%0x10 == 0:
		return rule.FunctionStart
	}
	return rule.InFunction
}

func TestModuleOfFrameSizes(t *testing.T) {
	modules := withSystem(unwind.Mapping{Base: pdbAt, Size: 0x10000, Module: unwind.NewModule(pdb{})})
	for _, c := range []stackCase{
		{"a size that leads to a call", oneSize, 0, toRoot(1, 1, 1, 1, 1), "pdb_frame6 end"},
		{"and by another", oneSize, 0, toRoot(1, 1, 1, 1, 1, oneSize, 1, 1, 1, 1, 1), "pdb_frame6 pdb_frame12 end"},
		{"a size that leads to junk", oneSize, 0, toRoot(1, 1, 1, 1, 1, junk, 1), "scan8? end"},
		{"a size that nothing bears out", oneSize, 0, words{5: unseen}, "pdb_frame6? lost"},
		{"the size that leads on", twoSizes, 0, toRoot(1, junk, 1, 1, 1), "pdb_frame6? end"},
		{"no size", noSize, 0, toRoot(1), "scan2? end"},
		{"data is no caller", unseen, 0, toRoot(1, pdbData, 1, 1, 1, 1, 1), "scan8? end"},
		{"nor is a function's start", unseen, 0, toRoot(1, start, 1, 1, 1, 1, 1), "scan8? end"},
		{"its body is", unseen, 0, toRoot(1, noSize, 1, 1, 1, 1, 1), "scan2? scan8? end"},
	} {
		t.Run(c.name, func(t *testing.T) {
			top, memory := at(c.rip, c.rbp, c.stack...)
			expectStack(t, modules, top, memory, c.want)
		})
	}
}
