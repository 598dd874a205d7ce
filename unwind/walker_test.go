package unwind_test

import (
	"slices"
	"sync"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// The functions of the test image. Each name is the address after its call, or else of its first instruction.
const (
	code       = synth.Base + synth.CodeAt
	plain      = code + 3  // push rbx
	framed     = code + 12 // push rbp; mov rbp, rsp
	leaf       = code + 15
	dispatcher = code + 18 // under a machine frame
	byR12      = code + 26 // push r12; mov r12, rsp
	savesXMM   = code + 42 // with a handler
	mistaken   = code + 46 // push rbx, which its record leaves out
	unlisted   = code + 52 // push rbx, and no entry
	deadEnd    = code + 57 // no entry, and no way out to show its frame
	whole      = code + 64 // sub rsp, 0x28: the least frame that the convention allows

	described      = symbolsAt + 0x1025 // after a call that ends a function of the symbol file, whose frame has one word
	describedEarly = symbolsAt + 0x25   // likewise, where most images have their headers

	below = 0xbe10 // as a stack's first word, it lies below RSP, which is then as a call leaves it

	generated = 0x5000_0000
	symbolsAt = 0x6000_0000
	absent    = 0x7ff0_0000_0000
	stack     = synth.StackAt
)

// A symbolFile is an image that has only rules, by RVA.
type symbolFile map[uint32]rule.Rule

func (symbolFile) Functions() []xdata.Function { return nil }
func (symbolFile) Bytes(uint32) []byte         { return nil }

func (s symbolFile) RuleAt(rva uint32) (rule.Rule, bool) {
	r, ok := s[rva]
	return r, ok
}

func testModules() unwind.Mappings {
	var image synth.Image
	image.Add("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	image.Add("55 48 89 e5 ff d1 90 5d c3", "01 04 02 05 04 03 01 50")
	image.AddCode("c3")
	image.Add("ff d1 cc", "01 00 01 00 00 0a 00 00")
	image.Add("41 54 49 89 e4 ff d1 90 41 5c c3", "01 05 02 0c 05 03 02 c0")
	image.Add("48 83 ec 18 0f 29 34 24 90 90 ff d1 cc", "09 08 03 00 08 68 00 00 04 22 00 00", 0x1234, 7)
	image.Add("53 ff d1 90 5b c3", "01 00 00 00")
	image.AddCode("53 ff d1 90 5b c3")
	image.AddCode("ff d1 cc")
	image.Add("48 83 ec 28 ff d1 90 48 83 c4 28 c3", "01 04 01 00 04 42 00 00")
	return unwind.NewMappings(
		unwind.Mapping{Base: absent, Size: 0x10000},
		unwind.Mapping{Base: synth.Base, Size: synth.ImageSize, Module: unwind.NewModule(&image)},
		unwind.Mapping{Base: symbolsAt, Size: 0x2000, Module: unwind.NewModule(symbolFile{
			described - symbolsAt - 1:      {Frame: rule.Frame{Base: xdata.RSP, Offset: 16}},
			describedEarly - symbolsAt - 1: {Frame: rule.Frame{Base: xdata.RSP, Offset: 16}},
		})},
	)
}

func at(rip, rbp uint64, words ...uint64) (*unwind.Context, *unwind.Region) {
	c := &unwind.Context{RIP: rip}
	c.GPR[xdata.RSP], c.GPR[xdata.RBP], c.GPR[xdata.R12] = stack, rbp, stack+16
	if len(words) > 0 && words[0] == below {
		c.GPR[xdata.RSP] += 8
	}
	return c, &unwind.Region{Address: stack, Data: synth.Bytes(words)}
}

func TestStepGivesAllThatWindowsDoes(t *testing.T) {
	context, memory := at(savesXMM, 0, 11, 22, 0, plain)
	frame, got := unwind.Frame{Context: *context}, unwind.Details{}
	if stop := unwind.NewWalker(testModules(), unwind.Options{}).Step(&frame, memory, &got); stop != unwind.NotStopped {
		t.Fatal(stop)
	}
	want := unwind.Details{
		ReturnAt: stack + 24, Establisher: stack,
		Handler: synth.Base + 0x1234, HandlerData: synth.Base + synth.DataAt + 48, HandlerFlags: xdata.FlagExceptionHandler,
	}
	want.SavedAt[xdata.XMM6] = stack
	if got != want {
		t.Errorf("got %x, want %x", got, want)
	}
	if frame.RIP != plain || frame.XMM[6] != [2]uint64{11, 22} || frame.Known(xdata.RAX) || !frame.Known(xdata.RBX) {
		t.Errorf("the caller is %+v", frame)
	}
}

func TestWarmWalksAllocateNothing(t *testing.T) {
	w, buffer := unwind.NewWalker(testModules(), unwind.Options{}), make([]unwind.Address, 0, 16)
	context, memory := at(leaf, 0, toRoot(byR12, 9, 1, plain, 1, generated, 1, 1, 1, 1, 1)...)
	frames := 0
	allocations := testing.AllocsPerRun(10, func() {
		buffer, _ = w.Addresses(buffer[:0], context, memory)
		w.Walk(context, memory, func(*unwind.Frame) bool { frames++; return true })
	})
	if allocations != 0 || len(buffer) != 5 || frames == 0 {
		t.Errorf("%v allocations for %d frames", allocations, len(buffer))
	}
}

func TestEarlierCallersDoNotShowInLaterWalks(t *testing.T) {
	w := unwind.NewWalker(testModules(), unwind.Options{})
	for _, c := range []struct{ stack, want []uint64 }{
		{[]uint64{plain, 1, framed, 2, 0}, []uint64{leaf, plain, framed}},
		{[]uint64{plain, 1, plain, 2, 0}, []uint64{leaf, plain, plain}},
		{[]uint64{plain, 1, 0}, []uint64{leaf, plain}},
		{[]uint64{plain, 1, framed, 2, 0}, []uint64{leaf, plain, framed}},
	} {
		context, memory := at(leaf, stack+24, c.stack...)
		frames, _ := walkAllWays(t, w, context, memory)
		if !slices.EqualFunc(frames, c.want, func(f unwind.Frame, rip uint64) bool { return f.RIP == rip }) {
			t.Errorf("got %v, want the addresses %v", frames, c.want)
		}
	}
}

func TestModulesAreShared(t *testing.T) {
	modules := testModules()
	var walkers sync.WaitGroup
	for range 4 {
		walkers.Go(func() {
			context, memory := at(leaf, stack+32, plain, 1, framed, 0, 2, plain, 3, 0)
			if frames, _ := unwind.NewWalker(modules, unwind.Options{}).Addresses(nil, context, memory); len(frames) != 4 {
				t.Errorf("got %v", frames)
			}
		})
	}
	walkers.Wait()
}

func TestVisitCanStopAWalk(t *testing.T) {
	context, memory := at(leaf, 0, plain, 1, plain, 1, 0)
	visits := 0
	stop := unwind.NewWalker(testModules(), unwind.Options{}).Walk(context, memory, func(*unwind.Frame) bool {
		visits++
		return visits < 2
	})
	if stop != unwind.StopRequested || visits != 2 {
		t.Errorf("%v after %d visits", stop, visits)
	}
}

func TestDetailsOfOtherSteps(t *testing.T) {
	for name, c := range map[string]struct {
		rip  uint64
		want unwind.Details
	}{
		"no handler": {
			plain, unwind.Details{ReturnAt: stack + 8, Establisher: stack, SavedAt: [48]uint64{xdata.RBX: stack}},
		},
		"in a prolog": {plain - 3, unwind.Details{ReturnAt: stack, Establisher: stack}},
		"a scan":      {absent + 0x1000, unwind.Details{ReturnAt: stack + 8}},
	} {
		context, memory := at(c.rip, 0, 1, plain)
		frame, got := unwind.Frame{Context: *context}, unwind.Details{Handler: 1}
		stop := unwind.NewWalker(testModules(), unwind.Options{}).Step(&frame, memory, &got)
		if stop != unwind.NotStopped || got != c.want {
			t.Errorf("%s: got %v and %x, want %x", name, stop, got, c.want)
		}
	}
}

func TestEstablisherLiesBelowAnOffsetFrameRegister(t *testing.T) {
	var image synth.Image
	// push rbp; sub rsp, 0x20; lea rbp, [rsp+0x10]; call rcx
	f := image.Add("55 48 83 ec 20 48 8d 6c 24 10 ff d1 cc", "01 0a 03 15 0a 03 05 32 01 50 00 00")
	modules := unwind.Mappings{{Base: synth.Base, Size: synth.ImageSize, Module: unwind.NewModule(&image)}}
	context, memory := at(synth.Base+uint64(f.End)-1, stack+0x10)
	frame, got := unwind.Frame{Context: *context}, unwind.Details{}
	stop := unwind.NewWalker(modules, unwind.Options{Strict: true}).Step(&frame, memory, &got)
	if stop != unwind.StopMemory || got.Establisher != stack {
		t.Errorf("got %v and %#x, want the establisher even without a stack", stop, got.Establisher)
	}
}

func TestDescribe(t *testing.T) {
	const pushed = "cfa=rsp+0x10 rbx=[cfa-0x10]"
	for _, c := range []struct {
		address uint64
		strict  bool
		want    unwind.Description
	}{
		{plain, false, unwind.Description{Rule: pushed, Method: unwind.ByTable}},
		{mistaken, false, unwind.Description{Rule: pushed, Method: unwind.ByCode}},
		{mistaken, true, unwind.Description{Rule: "cfa=rsp+0x8", Method: unwind.ByTable}},
		{deadEnd, false, unwind.Description{Rule: "cfa=rsp+0x8", Method: unwind.ByLeaf, Guess: true}},
		{described - 1, false, unwind.Description{Rule: "cfa=rsp+0x10", Method: unwind.BySymbols}},
		{described, false, unwind.Description{Rule: "cfa=rsp+0x8", Method: unwind.ByLeaf, Guess: true}},
	} {
		mapping, _ := testModules().Find(c.address)
		got, err := mapping.Module.Describe(uint32(c.address-mapping.Base), unwind.Options{Strict: c.strict})
		if err != nil || got != c.want {
			t.Errorf("%#x: got %+v, %v; want %+v", c.address, got, err, c.want)
		}
	}
	if got, err := unwind.NewModule(&synth.Image{}).Describe(1, unwind.Options{}); err == nil {
		t.Errorf("an address that is not code has the rule %+v", got)
	}
}

func TestNewMappings(t *testing.T) {
	given := []unwind.Mapping{
		{Base: 0x300, Size: 0x10}, {Base: 0x100, Size: 0x100}, {Base: 0x100}, {Base: 0x200, Size: 1},
	}
	list := unwind.NewMappings(given...)
	const none = 0
	for address, want := range map[uint64]uint64{
		0xff: none, 0x100: 0x100, 0x1ff: 0x100, 0x200: 0x200, 0x201: none, 0x30f: 0x300, 0x310: none,
	} {
		if got, ok := list.Find(address); got.Base != want || ok != (want != none) {
			t.Errorf("Find(%#x) = %v, %v; want the base %#x", address, got, ok, want)
		}
	}
	if given[0].Base != 0x300 {
		t.Error("the caller's list was sorted")
	}
}

func TestNamesFromLaterReleases(t *testing.T) {
	if got := (unwind.ByException + 1).String() + " " + (unwind.StopCorrupt + 1).String(); got != "unknown unknown" {
		t.Error(got)
	}
}
