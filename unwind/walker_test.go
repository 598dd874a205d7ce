package unwind_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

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

	generated = 0x5000_0000
	absent    = 0x7ff0_0000_0000
	stack     = synth.StackAt
)

func testModules() unwind.Mappings {
	var image synth.Image
	image.Add("53 ff d1 90 5b c3", "01 01 01 00 01 30 00 00")
	image.Add("55 48 89 e5 ff d1 90 5d c3", "01 04 02 05 04 03 01 50")
	image.AddCode("c3")
	image.Add("ff d1 cc", "01 00 01 00 00 0a 00 00")
	image.Add("41 54 49 89 e4 ff d1 90 41 5c c3", "01 05 02 0c 05 03 02 c0")
	image.Add("48 83 ec 18 0f 29 34 24 90 90 ff d1 cc", "09 08 03 00 08 68 00 00 04 22 00 00", 0x1234, 7)
	return unwind.Mappings{{Base: synth.Base, Size: synth.ImageSize, Module: unwind.NewModule(&image)}, {Base: absent, Size: 0x10000}}
}

func at(rip, rbp uint64, words ...uint64) (*unwind.Context, *unwind.Region) {
	c := &unwind.Context{RIP: rip}
	c.GPR[xdata.RSP], c.GPR[xdata.RBP], c.GPR[xdata.R12] = stack, rbp, stack+16
	return c, &unwind.Region{Address: stack, Data: synth.Bytes(words)}
}

func TestWalks(t *testing.T) {
	for name, c := range map[string]struct {
		rip, rbp uint64
		stack    []uint64
		options  unwind.Options
		want     string // a question mark is a guess, and a star no return address
	}{
		"tables":                       {leaf, stack + 32, []uint64{plain, 1, framed, 0, 2, plain, 3, 0}, unwind.Options{}, "leaf unwind_table unwind_table end_of_stack"},
		"another frame register":       {leaf, 0, []uint64{byR12, 9, 1, plain, 1, 0}, unwind.Options{}, "leaf unwind_table end_of_stack"},
		"cut stack":                    {plain, 0, []uint64{1}, unwind.Options{}, "memory_missing"},
		"limit":                        {leaf, 0, []uint64{plain, 1, plain, 1, plain, 1, 0}, unwind.Options{MaxFrames: 3}, "leaf unwind_table frame_limit"},
		"machine frame":                {leaf, 0, []uint64{dispatcher, leaf, 0x33, 0, stack + 48, 0x2b, plain, 1, 0}, unwind.Options{}, "leaf unwind_table* leaf end_of_stack"},
		"machine frame to itself":      {dispatcher, 0, []uint64{dispatcher, 0x33, 0, stack, 0x2b}, unwind.Options{Strict: true}, "no_progress"},
		"call to nowhere":              {0, 0, []uint64{plain, 1, 0}, unwind.Options{}, "leaf? end_of_stack"},
		"generated code with RBP":      {plain, stack + 24, []uint64{1, generated, 5, stack + 40, generated + 9, 0, plain, 1, 0}, unwind.Options{}, "unwind_table frame_pointer? frame_pointer? end_of_stack"},
		"stopped in generated code":    {generated, stack + 8, []uint64{plain, 0, plain, 1, 0}, unwind.Options{}, "frame_pointer? end_of_stack"},
		"scan wants a call":            {plain, 0, []uint64{1, generated, leaf, code + 1, plain, 1, plain, 1, 0}, unwind.Options{}, "unwind_table scan? unwind_table? end_of_stack"},
		"missing image":                {absent + 0x1000, 0, []uint64{absent, absent + 0x2000, 7}, unwind.Options{}, "scan? no_caller_found"},
		"smashed return address":       {plain, 0, []uint64{1, 0x4141414141414141}, unwind.Options{}, "unwind_table? no_caller_found"},
		"return to a function's start": {plain, 0, []uint64{1, leaf, plain, 1, 0}, unwind.Options{}, "unwind_table?* leaf? end_of_stack"},
		"corrupt frame register":       {framed, stack - 64, []uint64{7, plain, 1, 0}, unwind.Options{}, "scan? end_of_stack"},
		"strict does not guess":        {plain, 0, []uint64{1, generated, plain, 1, 0}, unwind.Options{Strict: true}, "unwind_table no_caller_found"},
		"strict stays where it is":     {framed, stack - 64, []uint64{7, plain, 1, 0}, unwind.Options{Strict: true}, "no_progress"},
	} {
		t.Run(name, func(t *testing.T) {
			context, memory := at(c.rip, c.rbp, c.stack...)
			frames, stop := walkAllWays(t, unwind.NewWalker(testModules(), c.options), context, memory)
			var got strings.Builder
			for _, f := range frames[1:] {
				fmt.Fprint(&got, f.Method, map[bool]string{true: "?"}[f.Guess], map[bool]string{false: "*"}[f.IsReturn], " ")
			}
			if got.WriteString(stop.String()); got.String() != c.want {
				t.Errorf("got %s, want %s", &got, c.want)
			}
		})
	}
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
	if want.SavedAt[xdata.XMM6] = stack; got != want {
		t.Errorf("got %x, want %x", got, want)
	}
	if frame.RIP != plain || frame.XMM[6] != [2]uint64{11, 22} || frame.Known(xdata.RAX) || !frame.Known(xdata.RBX) {
		t.Errorf("the caller is %+v", frame)
	}
}

func TestWarmWalksAllocateNothing(t *testing.T) {
	w, buffer := unwind.NewWalker(testModules(), unwind.Options{}), make([]unwind.Address, 0, 16)
	context, memory := at(leaf, 0, byR12, 9, 1, plain, 1, generated, plain, 1, 0)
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
