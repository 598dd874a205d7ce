package infer

import (
	"fmt"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// A file is an image with sections, imports and exports.
type file struct {
	synth.Image
	imports map[uint32][2]string // the library and the name, by slot
	exports map[string]uint32
	arm64   bool
}

func newFile() *file { return &file{imports: map[uint32][2]string{}, exports: map[string]uint32{}} }

func (f *file) Executable(rva uint32) bool { return rva-synth.CodeAt < uint32(len(f.Code)) }
func (f *file) IsARM64(uint32) bool        { return f.arm64 }
func (f *file) ImageBase() uint64          { return 0 }

func (f *file) Import(slot uint32) (library, name string) {
	return f.imports[slot][0], f.imports[slot][1]
}

func (f *file) Export(name string) (uint32, bool) {
	rva, ok := f.exports[name]
	return rva, ok
}

// The opcodes that a distance follows.
const (
	callTo, jumpTo   = "e8", "e9"
	callVia, jumpVia = "ff15", "ff25"
	jumpIfZero       = "0f84"

	// inBody is where a function's call returns to.
	inBody = 6
)

// function adds one with the least of frames, and returns its start.
func (f *file) function() uint32 {
	return f.Add("48 83 ec 28 ff d1 90 48 83 c4 28 c3", "01 04 01 00 04 42 00 00").Begin
}

// branch adds an instruction that names an address, and returns its start.
func (f *file) branch(opcode string, target uint32) uint32 {
	start := f.AddCode(opcode)
	f.AddCode(fmt.Sprintf("%x", synth.Bytes(target-f.end()-4)))
	return start
}

// call adds a call, and returns the address after it.
func (f *file) call(opcode string, target uint32) uint32 {
	f.AddCode("90909090 90909090")
	f.branch(opcode, target)
	return f.AddCode("cc")
}

func (f *file) end() uint32 { return synth.CodeAt + uint32(len(f.Code)) }

func (f *file) slotOf(library, name string) uint32 {
	slot := f.AddData(uint64(0))
	f.imports[slot] = [2]string{library, name}
	return slot
}

func (f *file) calls() *Calls { return NewCalls(table.Sorted(f)) }

func TestTheCallBeforeAnAddress(t *testing.T) {
	f := newFile()
	function, slot, pointer := f.function(), f.slotOf("library.dll", "f"), f.AddData(uint64(0))
	f.AddCode("90 90 ff 90") // call [rax+disp32]
	throughRAX := f.branch("", slot) + 4
	outside := f.call(callTo, 0x4000_0000)
	cases := map[string]struct {
		rva  uint32
		want call
	}{
		"direct":                {f.call(callTo, function), call{directCall, function}},
		"an import":             {f.call(callVia, slot), call{importCall, slot}},
		"a pointer":             {f.call(callVia, pointer), call{form: anyCall}},
		"a register":            {function + inBody, call{form: anyCall}},
		"a field, like a slot":  {throughRAX, call{form: anyCall}},
		"bytes that are absent": {0x9000, call{form: anyCall}},
		"to data":               {f.call(callTo, slot), call{form: noCall}},
		"out of the image":      {outside, call{form: noCall}},
		"a jump":                {f.call(jumpTo, function), call{form: noCall}},
	}
	for name, c := range cases {
		if got := f.calls().before(c.rva); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
	if got := NewCalls(table.Sorted(&f.Image)).before(outside); got.form != anyCall {
		t.Errorf("out of generated code: got %+v", got)
	}
	f.arm64 = true
	if got := f.calls().before(function + 1); got.form != anyCall {
		t.Errorf("in ARM64 code: got %+v", got)
	}
}

func TestReachesAreKeptWithinABound(t *testing.T) {
	f := newFile()
	first, second := f.function(), f.function()
	c := f.calls()
	kept := c.reachOf(first)
	c.reachOf(second)
	if c.reachOf(first) != kept {
		t.Error("a reach was found twice")
	}
	for rva := uint32(1 << 20); len(c.reaches) < maxReaches; rva++ {
		c.reaches[rva] = kept
	}
	c.reachOf(first + 4)
	if len(c.reaches) != 1 {
		t.Errorf("%d reaches are kept", len(c.reaches))
	}
}
