package unwind_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// The functions of directModules, after the one that holds plain. Each pushes RBX.
const (
	direct     = code + 12 // after a call of the image's first function
	lastCall   = code + 18 // after a call that ends its function
	afterwards = code + 18 // a leaf
)

func directModules() unwind.Mappings {
	const pushRBX = "01 01 01 00 01 30 00 00"
	var image synth.Image
	image.Add("53 ff d1 90 5b c3", pushRBX)
	image.Add("53 e8 f4 ff ff ff 90 5b c3", pushRBX)
	image.Add("53 ff d1", pushRBX)
	image.AddCode("90 90 c3")
	return unwind.NewMappings(modulesOf(&image)[0], unwind.Mapping{Base: absent, Size: 0x10000})
}

func TestCallersOfCodeThatNeverRan(t *testing.T) {
	for _, c := range []stackCase{
		{"a call of that very address", code, 0, words{below, direct, 1, plain, 1, 0}, "leaf2 table4 end"},
		{"a call of another, which may have jumped", generated, 0, words{below, direct, 1, 0}, "leaf2? end"},
		{"a call that ends its function", generated, 0, words{below, lastCall, 1, plain, 1, 0}, "leaf2 table4 end"},
		{"a missing image", generated, 0, words{below, unseen}, "leaf2? lost"},
		{"generated code", generated, 0, words{below, generated + 9}, "leaf2? lost"},
		{"junk is no caller", generated, 0, words{below, junk, 1, plain, 1, 0}, "scan4? end"},
		{"nor is code that follows no call", generated, 0, words{below, afterwards + 2, 1, plain, 1, 0}, "scan4? end"},
		// What a return has led to was never called, so it tells nothing of the next caller's callee.
		{"after a return, any call may be next", generated, 0, words{junk, direct, 1, 0}, "scan2?! end"},
	} {
		t.Run(c.name, func(t *testing.T) {
			top, memory := at(c.rip, c.rbp, c.stack...)
			top.FetchFault = true
			expectStack(t, directModules(), top, memory, c.want)
		})
	}
}

func TestAWildCallIsReadFromMemoryIfItsImageIsMissing(t *testing.T) {
	for call, want := range map[string]string{
		"90 90 90 90 90 ff d1": "leaf2 lost",  // call rcx
		"90 90 e8 00 01 00 00": "leaf2? lost", // a call of some other address
	} {
		top, region := at(generated, 0, below, unseen)
		top.FetchFault = true
		expectStack(t, testModules(), top, pieces{*region, {Address: unseen - 7, Data: synth.Hex(call)}}, want)
	}
}

func TestAWildCallsReturnAddressLiesAtRSP(t *testing.T) {
	top, memory := at(0, 0, below, plain, 1, 0)
	frame, got := unwind.Frame{Context: *top}, unwind.Details{}
	stop := unwind.NewWalker(testModules(), unwind.Options{}).Step(&frame, memory, &got)
	if stop != unwind.NotStopped || got.ReturnAt != top.GPR[xdata.RSP] {
		t.Errorf("got %v, and a return address at %#x", stop, got.ReturnAt)
	}
}

// In each of these, a return address lies at RSP and the table leads to junk, as after a call past a prolog.
func TestWhatIsNoCallPastAProlog(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"a frame that is making a call", leaf, 0, words{plain, plain, junk}, "leaf1 table3?! corrupt_stack"},
		{"a frame that counts from RBP", framed, stack + 24, words{below, plain, 1, 1, junk}, "table5?! corrupt_stack"},
	})
	runCases(t, unwind.Options{Strict: true}, 0, []stackCase{
		{"Windows knows of none", plain, 0, words{below, plain, junk}, "table3?! corrupt_stack"},
	})
	t.Run("a call of another address", func(t *testing.T) {
		top, memory := at(plain, 0, below, direct, junk)
		expectStack(t, directModules(), top, memory, "table3?! corrupt_stack")
	})
}

func TestOnlyAnExecuteViolationIsAFetchFault(t *testing.T) {
	const record, resumed = 0x4f0 / 8, 180
	const accessViolation = 0xc0000005
	for name, c := range map[string]struct {
		code, address, target uint64
		want                  bool
	}{
		"an execute violation":        {accessViolation, leaf, leaf, true},
		"a read of other memory":      {accessViolation, leaf, data, false},
		"another instruction's fault": {accessViolation, plain, leaf, false},
		"another exception":           {0xe06d7363, leaf, leaf, false},
	} {
		s := make(words, resumed)
		s[0], s[3] = leaf, stack+8*resumed
		s[record], s[record+2], s[record+5] = c.code, c.address, c.target
		top, memory := at(dispatcher, 0, append(s, plain, 1, 0)...)
		frames, _ := walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)
		if frames[1].FetchFault != c.want {
			t.Errorf("%s: FetchFault is %t", name, !c.want)
		}
	}
}
