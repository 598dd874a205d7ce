package unwind_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

type words = []uint64

const (
	junk   = 0x4141414141414141
	unseen = absent + 0x1005
	data   = synth.Base + synth.DataAt + 8
)

// toRoot ends a stack with the thread's first function. Guesses rely on the calling convention, so
// a return address that they must find has an odd index, and lies six words or more above the last.
func toRoot(top ...uint64) words { return append(top, whole, 1, 1, 1, 1, 1, 0) }

// A stackCase is a stack over testModules. In want, each caller is its method and the index of the word
// above its return address; a question mark is a guess, a star no return address, and ! follows damage.
type stackCase struct {
	name     string
	rip, rbp uint64
	stack    words
	want     string
}

var shortNames = strings.NewReplacer("unwind_table", "table", "code_analysis", "code", "breakpad_cfi", "cfi",
	"frame_pointer", "rbp", "end_of_stack", "end", "no_caller_found", "lost")

func summary(frames []unwind.Frame, stop unwind.Stop) string {
	var s strings.Builder
	for _, f := range frames[1:] {
		s.WriteString(f.Method.String() + strconv.Itoa(int(f.GPR[xdata.RSP]-stack)/8))
		if f.Guess {
			s.WriteString("?")
		}
		if !f.IsReturn {
			s.WriteString("*")
		}
		if f.Damaged {
			s.WriteString("!")
		}
		s.WriteString(" ")
	}
	return shortNames.Replace(s.String() + stop.String())
}

func runCases(t *testing.T, options unwind.Options, unknown uint64, cases []stackCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			top, memory := at(c.rip, c.rbp, c.stack...)
			top.Unknown = unknown
			if got := summary(walkColdAndWarm(t, testModules(), options, top, memory)); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestSoundStacks(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"tables", leaf, stack + 32, words{plain, 1, framed, 0, 2, plain, 3, 0}, "leaf1 table3 table6 end"},
		{"another frame register", leaf, 0, words{byR12, 9, 1, plain, 1, 0}, "leaf1 table4 end"},
		{"wrong table", mistaken, 0, words{plain, plain, 1, 0}, "code2 end"},
		{"no entry", leaf, 0, words{unlisted, 1, plain, 1, 0}, "leaf1 code3 end"},
		{"root without an entry", leaf, 0, words{unlisted, 1, 0}, "leaf1 end"},
		{"symbol file", plain, 0, words{1, described, 1, plain, 1, 0}, "table2 cfi4 end"},
		{"rules in the first page", plain, 0, words{1, describedEarly, 1, plain, 1, 0}, "table2 cfi4 end"},
		{"root in a symbol file", plain, 0, words{1, described, 1, 0}, "table2 end"},
		{"called from a missing image", leaf, 0, words{unseen}, "leaf1 lost"},
		{"called from generated code", leaf, 0, words{generated}, "leaf1? lost"},
		{"lowest user memory", leaf, 0, words{1 << 16}, "leaf1? lost"},
		{"highest user memory", leaf, 0, words{1<<47 - 1}, "leaf1? lost"},
		{"cut stack", plain, 0, words{plain}, "memory_missing"},
		{"no stack", plain, 0, nil, "memory_missing"},
	})
	runCases(t, unwind.Options{MaxFrames: 3}, 0, []stackCase{
		{"limit", leaf, 0, words{plain, 1, plain, 1, plain, 1, 0}, "leaf1 table3 frame_limit"},
		{"below the limit", leaf, 0, words{plain, 1, 0}, "leaf1 end"},
	})
}

func TestMachineFrames(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"to a leaf", leaf, 0, words{dispatcher, leaf, 0x33, 0, stack + 48, 0x2b, plain, 1, 0}, "leaf1 table6* leaf7 end"},
		{"to address zero", dispatcher, 0, words{0, 0x33, 0, stack + 40, 0x2b, plain, 1, 0}, "table5* leaf6 end"},
		{
			"after a guess", unseen, stack, toRoot(0, dispatcher, plain, 0x33, 0x202, stack+64, 0x2b, 1, 1),
			"rbp2? table8?* table10? end",
		},
		{"without its RSP", dispatcher, 0, words{plain, 0x33, 0}, "memory_missing"},
	})
	runCases(t, unwind.Options{Strict: true}, 0, []stackCase{
		{"to itself", dispatcher, 0, words{dispatcher, 0x33, 0, stack}, "no_progress"},
		{"to the same RSP", dispatcher, 0, words{plain, 0, 0, stack}, "no_progress"},
		{"to the same RIP", dispatcher, 0, words{dispatcher, 0x33, 0, stack + 24}, "table3* memory_missing"},
	})
}

func TestBadReturnAddresses(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"smashed", plain, 0, words{1, junk}, "table2?! corrupt_stack"},
		{"below user memory", plain, 0, words{1, 1<<16 - 1}, "table2?! corrupt_stack"},
		{"above user memory", plain, 0, words{1, 1 << 47}, "table2?! corrupt_stack"},
		{"data", plain, 0, words{1, data + 0x1000}, "table2?! corrupt_stack"},
		{"a module's handle", plain, 0, words{1, absent}, "table2?! corrupt_stack"},
		{"into the stack", plain, 0, words{1, stack + 8}, "table2?! corrupt_stack"},
		{"into a frame that was left", leaf, 0, words{plain, 1, stack, 0}, "leaf1 table3?! corrupt_stack"},
		{"a function's start", plain, 0, words{1, leaf, plain, 1, 0}, "table2?* leaf3? end"},
		{"a function's start, by code", unlisted, 0, words{1, leaf, plain, 1, 0}, "code2?* leaf3? end"},
		{"a function's start, from a leaf", leaf, 0, toRoot(below, leaf, 1), "scan4? end"},
		{"a function's start, where the table fits", mistaken, 0, words{plain, leaf, 0}, "table1? end"},
		{"junk, by code", unlisted, 0, toRoot(1, junk, 1), "scan4? end"},
		{"junk, by code and by table", mistaken, 0, toRoot(junk, junk, 1), "scan4? end"},
		{"junk, by a symbol file", described - 1, 0, toRoot(1, junk, 1), "scan4? end"},
		{"zero, from the top frame", leaf, 0, toRoot(below, 0, 1), "scan4? end"},
		{"zero, by a guessed rule", leaf, 0, toRoot(below, deadEnd, 0, 1, 1, 1, 1), "leaf2 scan8? end"},
		{"generated code, by a guessed rule", deadEnd, 0, toRoot(below, generated, 1), "scan4? end"},
		{"past the stack, by code", unlisted, 0, words{below, whole}, "scan2? memory_missing"},
	})
}

func TestBadCalls(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{"to nowhere", 0, 0, words{plain, 1, 0}, "leaf1 end"},
		{"to nowhere, with the caller's RBP", 8, stack + 8, words{framed, 0, plain, 1, 0}, "leaf1 table3 end"},
		{"to nowhere, by a return", 0, 0, toRoot(junk), "scan2?! end"},
		{"to memory in no module", generated, 0, toRoot(below), "scan2? end"},
		{"to code that a symbol file omits", described + 9, 0, toRoot(below), "leaf2? end"},
		{"from code that a symbol file omits", leaf, 0, toRoot(below, described+9, 1, 1, 1, 1, 1), "leaf2 scan8? end"},
	})
}

func TestFramePointers(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{
			"a chain", plain, stack + 48, toRoot(1, generated, 1, 1, 1, 1, stack+96, generated+9, 1, 1, 1, 1, 0),
			"table2? rbp8? rbp14? end",
		},
		{"ahead of a stale word", generated, stack + 16, toRoot(1, whole, 0), "rbp4? end"},
		{"at RSP", unseen, stack, toRoot(0), "rbp2? end"},
		{"to a missing image", unseen, stack, toRoot(stack+48, unseen, 1, 1, 1, 1, 0), "rbp2? rbp8? end"},
		{"below RSP", leaf, stack, toRoot(below, unseen, 1, 1, 1, 1, 1), "leaf2 scan8? end"},
		{"unaligned", unseen, stack + 4, words{0, plain << 32 & (1<<64 - 1), plain >> 32, 0}, "lost"},
		{"at the last word", unseen, stack + 8, words{0, 0}, "lost"},
		{"a link to itself", unseen, stack, words{stack, generated}, "lost"},
		{"a link off the stack", unseen, stack, words{stack + 800, generated}, "lost"},
		{"to the stack", unseen, stack, words{stack + 16, stack + 16, 0}, "lost"},
		{"to code that follows no call", unseen, stack, words{stack + 16, leaf, 0}, "lost"},
		{"corrupt, below the stack", framed, stack - 64, toRoot(7), "scan2? end"},
		{"corrupt, above the stack", framed, stack + 800, toRoot(7), "scan2? end"},
		{
			"some caller's, with a nearer word", leaf, stack + 64, toRoot(below, junk, 1, whole, 1, 1, 1, 1, 0),
			"scan4? table10? end",
		},
		{"some caller's, with no nearer word", leaf, stack + 16, toRoot(below, junk, 0), "rbp4? end"},
		{
			"some caller's, with no other word", leaf, stack + 16, toRoot(below, junk, stack+64, generated, 1, 1, 1, 1, 0),
			"rbp4? rbp10? end",
		},
	})
}

func TestScans(t *testing.T) {
	runCases(t, unwind.Options{}, 0, []stackCase{
		{
			"wants a call", plain, 0, toRoot(1, generated, 1, 1, 1, 1, 1, leaf, 1, code+1, 1, whole, 1, 1, 1, 1, 1),
			"table2? scan12? table18? end",
		},
		{"passes a module's handle", unseen, 0, toRoot(1, absent, 1, unseen, 1, 1, 1, 1, 1), "scan4? scan10? end"},
		{"across a large frame", unseen, 0, toRoot(make(words, 5001)...), "scan5002? end"},
		{"passes headers, with rules", described + 9, 0, toRoot(1, symbolsAt+0x800, 1, 1, 1, 1, 1), "scan8? end"},
	})
}

func TestUnknownRegisters(t *testing.T) {
	runCases(t, unwind.Options{}, 1<<xdata.RBP, []stackCase{
		{"unused", plain, 0, words{1, plain, 1, 0}, "table2 end"},
		{"the frame register", leaf, stack + 16, toRoot(below, framed, 0), "leaf2 table4? end"},
		{"leads to zero", unseen, stack + 16, words{1, framed, 0, 0}, "scan2? lost"},
		{"leads to junk", framed, stack, toRoot(0, junk, 1), "scan4? end"},
	})
	runCases(t, unwind.Options{}, 1<<xdata.RSP, []stackCase{
		{"the stack pointer", plain, 0, words{1, plain, 1, 0}, "table2? lost"},
	})
	runCases(t, unwind.Options{Strict: true}, 1<<xdata.RBP, []stackCase{
		{"strict believes it", framed, stack, words{0, junk}, "table2?! corrupt_stack"},
	})
}

func TestStrict(t *testing.T) {
	runCases(t, unwind.Options{Strict: true}, 0, []stackCase{
		{"does not guess", plain, 0, words{1, generated, plain, 1, 0}, "table2? lost"},
		{"stays where it is", framed, stack - 64, words{7, plain, 1, 0}, "no_progress"},
		{"wants the stack to grow", framed, stack - 16, words{7, plain, 1, 0}, "no_progress"},
		{"believes a wrong table", mistaken, 0, words{plain, 1, 0}, "table1 end"},
		{"a leaf that calls", leaf, 0, words{unlisted, plain, 1, 0}, "leaf1 leaf2? end"},
		{"a call to nowhere", 0, 0, words{plain, 1, 0}, "leaf1? end"},
		{"a call to a module's headers", synth.Base + 16, 0, words{plain, 1, 0}, "leaf1 end"},
		{"a missing image", unseen, 0, words{plain, 1, 0}, "lost"},
		{"a return to a function's start", plain, 0, words{1, leaf, 0}, "table2? end"},
	})
}

// pieces is a memory that hands out no more than one region at a time.
type pieces []unwind.Region

func (p pieces) Bytes(address uint64) []byte {
	i := slices.IndexFunc(p, func(r unwind.Region) bool { return r.Bytes(address) != nil })
	if i < 0 {
		return nil
	}
	return p[i].Bytes(address)
}

func TestStackInPieces(t *testing.T) {
	top, whole := at(leaf, stack+32, plain, 1, framed, 0, 2, plain, 3, 0)
	for size := 1; size < len(whole.Data); size++ {
		var memory pieces
		for piece := range slices.Chunk(whole.Data, size) {
			memory = append(memory, unwind.Region{Address: stack + uint64(len(memory)*size), Data: piece})
		}
		got := summary(walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory))
		if got != "leaf1 table3 table6 end" {
			t.Errorf("in pieces of %d bytes: %s", size, got)
		}
	}
}

func TestScanReadsCodeFromMemory(t *testing.T) {
	top, region := at(unseen, 0, toRoot(1, unseen, 1, 1, 1, 1, 1)...)
	for before, want := range map[string]string{
		"90 90 90 90 90 ff d1": "scan2? scan8? end",
		"90 90 90 90 90 90 90": "scan8? end",
		"90 90 90 90 90 90":    "scan2? scan8? end", // the end of a longer call, perhaps
	} {
		code := synth.Hex(before)
		memory := pieces{*region, {Address: unseen - uint64(len(code)), Data: code}}
		if got := summary(walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)); got != want {
			t.Errorf("after %s: got %s, want %s", before, got, want)
		}
	}
}

func TestScanStopsAtTheEndOfMemory(t *testing.T) {
	top, _ := at(unseen, 0)
	top.GPR[xdata.RSP] = 1<<64 - 16
	memory := pieces{{Address: 1<<64 - 16, Data: make([]byte, 16)}, {Address: 0, Data: synth.Bytes(words{plain})}}
	if got := summary(walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)); got != "lost" {
		t.Error(got)
	}
}

func TestGuessesKnowFewRegisters(t *testing.T) {
	for rbp, known := range map[uint64]uint64{0: 1 << xdata.RSP, stack: 1<<xdata.RSP | 1<<xdata.RBP} {
		top, memory := at(unseen, rbp, 77, plain)
		frames, _ := walkColdAndWarm(t, testModules(), unwind.Options{}, top, memory)
		caller := frames[1]
		if ^caller.Unknown != known || (caller.Known(xdata.RBP) && caller.GPR[xdata.RBP] != 77) {
			t.Errorf("with RBP %#x, the caller knows %#x and its RBP is %#x", rbp, ^caller.Unknown, caller.GPR[xdata.RBP])
		}
	}
}
