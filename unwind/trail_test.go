package unwind_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

func TestMachineFramesBetweenStacks(t *testing.T) {
	const low, high, higher = stack - 1<<20, stack + 1<<20, stack + 2<<20
	for name, c := range map[string]struct {
		path   words // each RSP but the last has a machine frame that leads to the next
		frames int
		stop   unwind.Stop
	}{
		"up, and below the first":  {words{stack, high, low}, 3, unwind.StopMemory},
		"up, and to one between":   {words{stack, higher, high}, 3, unwind.StopMemory},
		"up twice":                 {words{stack, high, higher}, 3, unwind.StopMemory},
		"up, and back":             {words{stack, high, stack}, 2, unwind.StopNoProgress},
		"down, and back":           {words{stack, low, stack}, 2, unwind.StopNoProgress},
		"round three, to a second": {words{stack, high, low, high}, 3, unwind.StopNoProgress},
	} {
		var memory pieces
		for i, next := range c.path[1:] {
			memory = append(memory, unwind.Region{Address: c.path[i], Data: synth.Bytes(words{dispatcher, 0x33, 0, next})})
		}
		top, _ := at(dispatcher, 0)
		frames, stop := walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)
		if len(frames) != c.frames || stop != c.stop {
			t.Errorf("%s: %d frames and %v, want %d and %v", name, len(frames), stop, c.frames, c.stop)
		}
	}
}

func TestCallersThatClimbBackToAMachineFrame(t *testing.T) {
	top, memory := at(dispatcher, 0, 1, plain, 1, dispatcher, plain, 0x33, 0, stack, 0x2b)
	top.GPR[xdata.RSP] = stack + 32
	expectStack(t, testModules(), top, memory, "table0* table2 no_progress")
}

func TestMachineFramesThatLeadNowhere(t *testing.T) {
	top, empty := at(dispatcher, 0, 0, 0, 0, 0, 0)
	expectStack(t, testModules(), top, empty, "end")
	withoutRIP := &unwind.Region{Address: stack + 8, Data: synth.Bytes(words{0x33, 0, stack + 40, 0x2b, plain, 1, 0})}
	expectStack(t, testModules(), top, withoutRIP, "memory_missing")
}

func TestAnInterruptedInstructionIsNoReturnAddress(t *testing.T) {
	var image synth.Image
	image.Add("53 ff d1", "01 01 01 00 01 30 00 00")
	next := synth.Base + uint64(image.AddCode("c3")) // it follows the call of another function
	handler := synth.Base + uint64(image.Add("cc", "01 00 01 00 00 0a 00 00").Begin)
	top, memory := at(handler, 0, next, 0x33, 0, stack+40, 0x2b, plain, 1, 0)
	expectStack(t, modulesOf(&image), top, memory, "table5* leaf6 end")
}
