package infer

// Where things lie in a CONTEXT record, and in the EXCEPTION_RECORD that follows it on a dispatcher's stack.
const (
	contextFlags    = 0x30
	contextSegment  = 0x38
	ContextGPR      = 0x78 // RAX, and the rest in their order
	contextRSP      = 0x98
	contextRBP      = 0xa0
	ContextRIP      = 0xf8
	ContextXMM      = 0x1a0
	ExceptionRecord = 0x4f0
	exceptionRIP    = ExceptionRecord + 0x10
)

// byContext takes the step from an exception dispatcher, whose RSP points at the state that was interrupted.
func (s *Stack) byContext(f Frame) (Step, bool) {
	const x64WithControl, userCode = 0x100001, 0x33
	field := func(offset uint64) uint64 {
		word, _ := s.word(f.RSP + offset)
		return word
	}
	if !f.IsReturn {
		return Step{}, false
	}
	if field(contextFlags)&x64WithControl != x64WithControl || uint16(field(contextSegment)) != userCode {
		return Step{}, false
	}
	// A program may keep a CONTEXT of its own, but no exception lies after that. A breakpoint's is one byte off.
	rip, sp := field(ContextRIP), field(contextRSP)
	isException := uint32(field(ExceptionRecord)) != 0 && rip-field(exceptionRIP) <= 1
	if !isException || sp < f.RSP+ExceptionRecord {
		return Step{}, false
	}
	stopped := s.process.Word(rip, false)
	beyond := s.Next(&stopped, Frame{RSP: sp, RBP: field(contextRBP)})
	if beyond.weight == impossible {
		return Step{}, false
	}
	return Step{Way: ByContext, Slot: f.RSP, BorneOut: true, weight: beyond.weight + forContext, proof: Continues}, true
}
