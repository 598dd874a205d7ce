package crash_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

const (
	sceneSP   = synth.StackAt + 0x40 // the dump holds a few words below it
	sceneHeap = 0x6000_0000
	goneAt    = 0x5000_0000
	allOnes   = ^uint64(0)
)

// A scene is a crash under construction, in a program with names.
type scene struct {
	image     synth.Image
	dump      *synth.Dump
	names     string
	registers map[xdata.Reg]uint64
	stack     []uint64 // from RSP on
	below     uint64   // the word below RSP
	depth     uint64   // how far RSP is above sceneSP
}

func newScene() *scene {
	return &scene{image: synth.Image{TimeStamp: theStamp}, dump: synth.NewDump(), registers: map[xdata.Reg]uint64{}}
}

// function adds one with a frame of 0x28 bytes, and returns the addresses of the start and the end of its body.
func (s *scene) function(name, body string) (start, end uint64) {
	f := s.image.Add("48 83 ec 28 "+body+" 90 48 83 c4 28 c3", "01 04 01 00 04 42 00 00")
	s.names += fmt.Sprintf("FUNC %x %x 0 %s\n", f.Begin, f.End-f.Begin, name)
	start = synth.Base + uint64(f.Begin) + 4
	return start, start + uint64(len(synth.Hex(body)))
}

// calledBy ends the top frame with a return address, into a new function whose body ends in a call.
func (s *scene) calledBy(name, body string) uint64 {
	_, back := s.function(name, body)
	s.stack = append(s.stack, 0, 0, 0, 0, 0, back)
	return back
}

func (s *scene) data(values ...any) uint64 { return synth.Base + uint64(s.image.AddData(values...)) }

func (s *scene) crash(t *testing.T, rip uint64, code uint32, parameters ...uint64) *crash.Report {
	var gpr [16]uint64
	for reg := range gpr {
		gpr[reg] = 0x7777_0000 + uint64(reg)
	}
	for reg, value := range s.registers {
		gpr[reg] = value
	}
	gpr[xdata.RSP] = sceneSP + s.depth
	stack := slices.Concat(make([]uint64, 7+s.depth/8), []uint64{s.below}, s.stack, make([]uint64, 6))
	s.dump.AddModule("app.dll", synth.Base, theStamp, nil)
	s.dump.SetStream(14, 12, 24, 1, uint64(goneAt), synth.ImageSize, 0, 1, s.dump.Text("gone.dll"))
	s.dump.AddThread(1, 0, 0, stack...)
	s.dump.SetException(1, code, s.dump.Put([48]byte{}, 0x10000b, [68]byte{}, gpr, rip, [976]byte{}), parameters...)
	folder := t.TempDir()
	synth.Write(t, folder, "app.dll", s.image.File())
	synth.Write(t, folder, "app.sym", []byte("MODULE windows x86_64 0BADF00D0003000000000000000000000 app.dll\n"+s.names))
	return process(t, s.dump, crash.Options{SymbolPaths: []string{folder}})
}

// expectDiagnosis checks the kind, and that the text has some words. An empty kind stands for no diagnosis.
func expectDiagnosis(t *testing.T, r *crash.Report, kind crash.DiagnosisKind, words string) {
	t.Helper()
	var got crash.Diagnosis
	if r.Crash.Diagnosis != nil {
		got = *r.Crash.Diagnosis
	}
	if got.Kind != kind || !strings.Contains(got.Text, words) {
		t.Errorf("got %+v, want %q with %q", got, kind, words)
	}
}

func TestDiagnosisOfAccesses(t *testing.T) {
	const (
		read, write   = 0, 1
		load, indexed = "8b 41 18", "8b 04 11" // mov eax, [rcx+0x18]; mov eax, [rcx+rdx]
		freed         = 0xdddddddd_dddddddd
	)
	for name, c := range map[string]struct {
		code              string
		rcx, how, address uint64
		kind              crash.DiagnosisKind
		words, json       string
	}{
		"null": {load, 0, read, 0x18, crash.NullPointer, "Read from a null pointer + 0x18: rcx is null.",
			`{"kind":"null-pointer","offset":"0x0000000000000018"}` +
				`[{"address":"0x0000000000000018","size":4,"access_type":"read"}]`},
		"below null": {"48 ff 41 f8", 0, write, allOnes - 7, crash.NullPointer, "Write to a null pointer - 0x8",
			`[{"address":"0xfffffffffffffff8","size":8,"access_type":"readwrite"}]`},
		"near null":       {load, 0x20, read, 0x38, crash.NullPointer, "probably", "null["},
		"another address": {load, 0, read, 0x4000, crash.NullPointer, "plus an offset.", "null["},
		"zero as index":   {indexed, 0, read, 0x7777_0002, "", "", "null["},
		"wild":            {load, 0x10000, read, 0x10018, "", "", "null["},
		"freed": {"89 41 18", freed, read, allOnes, crash.FillPattern, "Write to a bad pointer: rcx is 0xdddddddddddddddd",
			`{"kind":"non-canonical","address":"0xddddddddddddddf5"}`},
		"half a pattern":   {load, 0xdddddddd_00000000, read, allOnes, "", "", "non-canonical"},
		"unused pattern":   {"8b 02", freed, read, 0x7777_0002, "", "", "null["},
		"unloaded":         {load, goneAt, read, goneAt + 0x18, crash.UnloadedModule, "gone.dll+0x18", ""},
		"past an unloaded": {load, goneAt + synth.ImageSize, read, goneAt + synth.ImageSize + 0x18, "", "", ""},
		"freed callback":   {"ff d1", freed, read, allOnes, crash.FillPattern, "in rcx, from top", ""},
		"text as callback": {"ff d1", 0x41414141_41414141, read, allOnes, crash.BadCall, "0x4141414141414141", ""},
		"string": {"f3 a4", 1, read, 0x7777_0006, "", "",
			`[{"address":"0x0000000077770006","size":1,"access_type":"read"},` +
				`{"address":"0x0000000077770007","size":1,"access_type":"write"}]`},
		"segment":   {"65 8b 01", 0, read, 0x7777_0000, "", "", "nullnull"},
		"no access": {"48 8d 01", 0, read, 0x7777_0000, "", "", "null[]"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene()
			s.registers[xdata.RCX] = c.rcx
			rip, _ := s.function("top", c.code)
			r := s.crash(t, rip, violation, c.how, c.address)
			expectDiagnosis(t, r, c.kind, c.words)
			var out struct {
				Info map[string]json.RawMessage `json:"crash_info"`
			}
			if err := json.Unmarshal(synth.Must(r.MarshalJSON()), &out); err != nil {
				t.Fatal(err)
			}
			got := string(out.Info["adjusted_address"]) + string(out.Info["memory_accesses"])
			if !strings.Contains(got, c.json) || (out.Info["diagnosis"] != nil) != (c.kind != "") {
				t.Errorf("got %s and %s, want %s", got, out.Info["diagnosis"], c.json)
			}
		})
	}
}

func TestDiagnosisOfWildTransfers(t *testing.T) {
	const execute, wild = 8, 0x1234_5678
	for name, c := range map[string]struct {
		call          string // what precedes the address on top of the stack
		target, depth uint64
		below         uint64
		kind          crash.DiagnosisKind
		words         string
	}{
		"null":      {"41 ff d0", 0, 8, 0, crash.BadCall, "Call through a null pointer in r8, from caller."},
		"wild":      {"41 ff d0", wild, 8, wild, crash.BadCall, "Call through a bad pointer in r8"},
		"tail call": {"e8 00 00 00 00", wild, 8, 0, crash.BadCall, "Call or tail call"},
		"unloaded":  {"41 ff d0", goneAt + 0x1000, 8, 0, crash.UnloadedModule, "gone.dll+0x1000"},
		"return":    {"90 90 90", wild, 0, wild, crash.OverwrittenReturn, "returned to 0x12345678"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene()
			_, back := s.function("caller", "90 90 90 90 "+c.call)
			s.registers[xdata.R8], s.stack, s.depth, s.below = c.target, []uint64{back}, c.depth, c.below
			r := s.crash(t, c.target, violation, execute, c.target)
			expectDiagnosis(t, r, c.kind, c.words)
			if r.Crash.Instruction != "" {
				t.Errorf("%s never ran", r.Crash.Instruction)
			}
		})
	}
	s := newScene()
	s.stack = []uint64{5}
	expectDiagnosis(t, s.crash(t, wild, violation, execute, wild), "", "") // a jump, for all that is known
}

func TestDiagnosisOfReturnAddresses(t *testing.T) {
	const text, divide = 0x41414141_41414141, 0xc0000094
	s := newScene()
	_, end := s.function("copy", "90")
	s.stack = []uint64{text}
	r := s.crash(t, end+5, violation, 0, allOnes)
	expectDiagnosis(t, r, crash.OverwrittenReturn, "copy is overwritten with 0x4141")

	for _, overwritten := range []bool{true, false} {
		s = newScene()
		rip, _ := s.function("copy", "f7 f1")
		s.calledBy("parse", "ff d0")
		s.calledBy("main", "ff d0")
		if overwritten {
			s.stack[5] = text
			expectDiagnosis(t, s.crash(t, rip, divide), crash.OverwrittenReturn, "of copy is overwritten")
		} else {
			expectDiagnosis(t, s.crash(t, rip, divide), "", "")
		}
	}
}

func TestDiagnosisOfHeapPointerAsReturnAddress(t *testing.T) {
	const divide = 0xc0000094
	for before, kind := range map[string]crash.DiagnosisKind{
		"00 00 00 00 00 00 00 00": crash.OverwrittenReturn,
		"90 90 90 90 90 90 ff d0": "", // generated code has called
		"":                        "", // the dump does not tell
	} {
		s := newScene()
		rip, _ := s.function("copy", "f7 f1")
		s.stack = []uint64{0, 0, 0, 0, 0, sceneHeap + 8}
		if before != "" {
			s.dump.AddMemory(sceneHeap, synth.Bytes(synth.Hex(before), uint64(0)))
		}
		expectDiagnosis(t, s.crash(t, rip, divide), kind, "")
	}
}

func TestDiagnosisOfCodes(t *testing.T) {
	for _, c := range []struct {
		code      uint32
		parameter uint64
		kind      crash.DiagnosisKind
		raised    bool
	}{
		{fastFail, 2, crash.OverwrittenReturn, false},
		{fastFail, 10, crash.BadCall, false},
		{fastFail, 5, crash.FailedAssertion, false},
		{fastFail, 7, "", false},
		{0xc0000420, 0, crash.FailedAssertion, false},
		{0xc0000417, 0, crash.FailedAssertion, true},
		{0xe1234567, 0, "", true},
	} {
		s := newScene()
		rip, _ := s.function("top", "90")
		r := s.crash(t, rip, c.code, c.parameter)
		expectDiagnosis(t, r, c.kind, "")
		if (r.Crash.Instruction == "") != c.raised {
			t.Errorf("%#x: the instruction is %q", c.code, r.Crash.Instruction)
		}
	}
	s := newScene()
	rip, _ := s.function("RaiseException", "8b 01")
	expectDiagnosis(t, s.crash(t, rip, violation, 0, 0), "", "")
}

func TestDiagnosisOfOverflow(t *testing.T) {
	for _, c := range []struct {
		code          uint32
		turns, others int
		kind          crash.DiagnosisKind
		words         string
	}{
		{0xc00000fd, 20, 1, crash.StackOverflow, "value -> list -> value, 20 times."},
		{0xc00000fd, 3, 20, crash.StackOverflow, "no one cycle"},
		{0xc0000094, 20, 1, "", ""},
	} {
		s := newScene()
		rip, _ := s.function("top", "50")
		for range c.turns {
			s.calledBy("list(int)", "ff d0")
			s.calledBy("value(int)", "ff d0")
		}
		for i := range c.others {
			s.calledBy(fmt.Sprint("outer", i), "ff d0")
		}
		expectDiagnosis(t, s.crash(t, rip, c.code), c.kind, c.words)
	}
}

// loadAddress returns "lea reg, [rip+...]", given the ModRM byte, for the start of the next function's body.
func (s *scene) loadAddress(modRM string, target uint64) string {
	_, end := s.function("padding", "90")
	const toNextBody, length = 6 + 4, 7
	return fmt.Sprintf("48 8d %s % x ", modRM, synth.Bytes(uint32(target-(end+toNextBody+length))))
}

func TestDiagnosisOfAssert(t *testing.T) {
	for name, c := range map[string]struct{ function, text, rest, message string }{
		"narrow":      {"_assert", "n > 0\x00", "ff d0", "n > 0"},
		"wide":        {"_wassert", "n\x00>\x000\x00\x00\x00", "ba 01 00 00 00 ff d0", "n>0"},
		"replaced":    {"_assert", "n > 0\x00", "48 89 d9 ff d0", ""},
		"shared call": {"_assert", "n > 0\x00", "ff d0", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene()
			rip, _ := s.function("abort", "cd 29")
			s.calledBy(c.function, "ff d0")
			s.calledBy("check", s.loadAddress("0d", s.data(c.text))+c.rest)
			if name == "shared call" {
				s.image.AddCode("eb f6")
			}
			r := s.crash(t, rip, fastFail, 7)
			expectDiagnosis(t, r, crash.FailedAssertion, "An assert() failed in check")
			if r.Crash.Message != c.message {
				t.Errorf("the message is %q, want %q", r.Crash.Message, c.message)
			}
		})
	}
	s := newScene()
	rip, _ := s.function("abort", "cd 29")
	s.calledBy("_purecall", "ff d0")
	expectDiagnosis(t, s.crash(t, rip, fastFail, 7), crash.FailedAssertion, "pure virtual")
}
