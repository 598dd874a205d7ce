package crash_test

import (
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

const microsoftThrow, gccThrow = 0xe06d7363, 0x20474343

func expectThrown(t *testing.T, r *crash.Report, typeName, message string) {
	t.Helper()
	if r.Crash.ThrownType != typeName || r.Crash.Message != message {
		t.Errorf("got %q and %q, want %q and %q", r.Crash.ThrownType, r.Crash.Message, typeName, message)
	}
	if typeName == "" {
		expectDiagnosis(t, r, "", "")
	} else {
		expectDiagnosis(t, r, crash.CPPException, typeName)
	}
}

// microsoftParameters makes an object of type Bad, which has a base of the given name at offset 16.
func (s *scene) microsoftParameters(base string) []uint64 {
	catchable := func(name string, offset int) uint32 {
		return s.image.AddData(0, s.image.AddData([16]byte{}, name+"\x00"), offset, -1, 0)
	}
	info := s.data(0, 0, 0, s.image.AddData(2, catchable(".?AUBad@@", 0), catchable(base, 16)))
	s.dump.AddMemory(sceneHeap, synth.Bytes([3]uint64{}, s.data("no order\x00")))
	return []uint64{0x19930520, sceneHeap, info, synth.Base}
}

func TestMicrosoftException(t *testing.T) {
	for base, message := range map[string]string{".?AVexception@std@@": "no order", ".?AUOther@@": ""} {
		s := newScene()
		rip, _ := s.function("RaiseException", "90")
		expectThrown(t, s.crash(t, rip, microsoftThrow, s.microsoftParameters(base)...), "Bad", message)
	}
	for name, c := range map[string]struct {
		top               string
		returned          bool
		typeName, message string
	}{
		"terminate":    {top: "terminate", typeName: "Bad", message: "no order"},
		"abort":        {top: "abort", typeName: "Bad", message: "no order"},
		"stale record": {top: "abort", returned: true},
		"other crash":  {top: "handler"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene()
			rip, _ := s.function(c.top, "0f 0b")
			raisedAt := s.calledBy("RaiseException", "ff d0")
			if c.returned {
				_, s.stack[5] = s.function("main", "ff d0")
			}
			s.stack = append(s.stack, 0, 0, 0, 0, 0, 0, 1<<32|microsoftThrow, 0, raisedAt, 4)
			s.stack = append(s.stack, s.microsoftParameters(".?AVexception@std@@")...)
			r := s.crash(t, rip, 0xc000001d)
			if r.Crash.ThrownType != c.typeName || r.Crash.Message != c.message {
				t.Errorf("got %q and %q, want %q and %q", r.Crash.ThrownType, r.Crash.Message, c.typeName, c.message)
			}
		})
	}
}

// gccType makes the type_info of Bad, whose second base, at offset 8, derives from the class of the given name.
func (s *scene) gccType(root string) uint64 {
	typeInfo := func(name string, rest ...any) uint64 {
		return s.data(append([]any{uint64(0), s.data(name + "\x00")}, rest...)...)
	}
	const public = 2
	return typeInfo("3Bad", 0, 2, typeInfo("5First", uint64(0)), uint64(public),
		typeInfo("6Second", typeInfo(root, uint64(0))), uint64(8<<8|public))
}

// gccException puts one on the heap, and returns the address of its _Unwind_Exception.
func (s *scene) gccException(root string, references, handlers uint64) uint64 {
	s.dump.AddMemory(sceneHeap, synth.Bytes(references, uint64(0), s.gccType(root), [4]uint64{}, handlers, [4]uint64{},
		"\x00++CCUNG", [7]uint64{}, [2]uint64{}, s.data("no order\x00")))
	return sceneHeap + 96
}

func TestGCCException(t *testing.T) {
	const standard = "St13runtime_error"
	for root, message := range map[string]string{standard: "no order", "St9exception": ""} {
		s := newScene()
		rip, _ := s.function("RaiseException", "90")
		expectThrown(t, s.crash(t, rip, gccThrow, s.gccException(root, 1, 0)), "Bad", message)
	}
	for name, c := range map[string]struct {
		caller               string
		references, handlers uint64
		typeName, message    string
	}{
		"terminate":  {"std::terminate()", 1, 1, "Bad", "no order"},
		"in a catch": {"main", 1, 1, "Bad", "no order"},
		"freed":      {"std::terminate()", 0, 1, "", ""},
		"not thrown": {"main", 1, 0, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene()
			rip, _ := s.function("abort", "cd 29")
			s.calledBy(c.caller, "ff d0")
			s.stack[4] = s.gccException(standard, c.references, c.handlers)
			expectThrown(t, s.crash(t, rip, fastFail, 7), c.typeName, c.message)
		})
	}
	t.Run("no heap", func(t *testing.T) {
		s := newScene()
		rip, _ := s.function("abort", "cd 29")
		s.calledBy("__cxa_throw", "ff d0")
		s.calledBy("main", s.loadAddress("15", s.gccType(standard))+"48 89 d9 ff d0")
		expectThrown(t, s.crash(t, rip, fastFail, 7), "Bad", "")
	})
}
