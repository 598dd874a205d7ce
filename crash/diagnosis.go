package crash

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
)

// A Diagnosis says why a process crashed.
type Diagnosis struct {
	Kind DiagnosisKind
	Text string // one or two sentences for a person, whose wording may change
}

// A DiagnosisKind is a class of causes.
type DiagnosisKind string

// The kinds of diagnosis.
const (
	NullPointer       DiagnosisKind = "null_pointer"
	BadCall           DiagnosisKind = "bad_call"
	StackOverflow     DiagnosisKind = "stack_overflow"
	OverwrittenReturn DiagnosisKind = "overwritten_return_address"
	FillPattern       DiagnosisKind = "fill_pattern"
	UnloadedModule    DiagnosisKind = "unloaded_module"
	CPPException      DiagnosisKind = "cpp_exception"
	FailedAssertion   DiagnosisKind = "assertion"
)

func diagnosisf(kind DiagnosisKind, format string, args ...any) *Diagnosis {
	return &Diagnosis{Kind: kind, Text: fmt.Sprintf(format, args...)}
}

// The exception codes that a diagnosis reads, besides those of package show.
const (
	statusInvalidParameter = 0xc0000417 // from the C runtime
)

// The first parameter of a fast fail.
const (
	failStackCookie   = 2
	failInvalidArg    = 5
	failFatalExit     = 7
	failGuardedCall   = 10
	failReturnAddress = 57
)

// An inquest holds the evidence about one crash.
type inquest struct {
	*job
	crash      *Crash
	parameters []uint64
	thread     *Thread
	frames     []Frame
	top        unwind.Context // all unknown if the dump lacks the exception's own context
	code       []byte         // from the instruction that faulted on, or nil if none did
}

// describeCrash fills in what the exception and the crashed thread show of the cause.
func (j *job) describeCrash() {
	c := j.report.Crash
	q := inquest{job: j, crash: c, parameters: j.dump.Exception.Parameters, thread: &j.report.Threads[c.Thread]}
	q.frames, q.top = q.thread.Frames, UnwindContext(j.dump.Exception.Context)
	q.readInstruction()
	// The first that finds a cause has it: what ended the process goes before what else is amiss.
	for _, diagnose := range []func() *Diagnosis{
		q.stackOverflow, q.failedCheck, q.wildTransfer, q.badAccess, q.assertion, q.cppException,
	} {
		c.Diagnosis = diagnose()
		if c.Diagnosis != nil {
			break
		}
	}
	damage := q.damagedStack()
	switch {
	case c.Diagnosis == nil:
		c.Diagnosis = damage
	case damage != nil && c.Diagnosis.Kind != OverwrittenReturn && !q.fetchFailed():
		c.Diagnosis.Text += " " + damage.Text
	}
}

// readInstruction finds the instruction that faulted. There is none if it could not be fetched, or if a call raised
// the exception.
func (q *inquest) readInstruction() {
	if len(q.frames) == 0 || q.wasRaised() || q.fetchFailed() {
		return
	}
	q.code = q.bytesAt(q.frames[0].RIP)
	if q.code == nil {
		return
	}
	q.crash.Instruction = show.Instruction(q.code, q.frames[0].RIP, nil)
	if q.dump.Exception.Context != nil {
		q.crash.fault = &fault{accesses: memoryAccesses(q.code, &q.top)}
	}
}

// wasRaised reports whether software raised the exception, and not the processor.
func (q *inquest) wasRaised() bool {
	const (
		guardPage, singleStep            = 0x80000001, 0x80000004
		illegalInstruction, invalidLock  = 0xc000001d, 0xc000001e
		arrayBounds, privileged          = 0xc000008c, 0xc0000096 // with the faults of arithmetic between them
		multipleFaults, multipleFPUTraps = 0xc00002b4, 0xc00002b5
	)
	if len(q.frames) > 0 && raisers().MatchString(functionOf(&q.frames[0])) {
		return true
	}
	code := q.crash.Code
	switch code {
	case show.AccessViolation, show.InPageError, show.FastFail, statusStackOverflow, statusAssertion,
		illegalInstruction, invalidLock, multipleFaults, multipleFPUTraps:
		return false
	}
	isTrap := guardPage <= code && code <= singleStep
	isArithmetic := arrayBounds <= code && code <= privileged
	return !isTrap && !isArithmetic
}

var raisers = lazyPattern(`^(Rtl)?Raise(Exception|Status|FailFastException)$`)

func (q *inquest) isFastFail(reason uint32) bool {
	return q.crash.Code == show.FastFail && len(q.parameters) > 0 && uint32(q.parameters[0]) == reason
}

// innermost returns the index of the innermost frame whose function matches, or -1.
func (q *inquest) innermost(pattern *regexp.Regexp) int {
	const deepest = 64 // no runtime takes more frames to end a process
	return slices.IndexFunc(q.frames[:min(len(q.frames), deepest)], func(f Frame) bool {
		return !f.Unsupported && pattern.MatchString(functionOf(&f))
	})
}

// functionOf returns the name of a frame's function without its parameters, or "".
func functionOf(f *Frame) string {
	if f.Symbol == nil {
		return ""
	}
	name := f.Symbol.Function
	for from := 1; from < len(name); from++ {
		isPartOfName := strings.HasPrefix(name[from:], "(anonymous") || strings.HasSuffix(name[:from], "operator")
		isInTemplate := name[from] == '(' && strings.Count(name[:from], "<") > strings.Count(name[:from], ">")
		if name[from] == '(' && !isPartOfName && !isInTemplate && name[from-1] != '.' {
			return name[:from]
		}
	}
	return name
}

// placeOf names a frame for a sentence.
func placeOf(f *Frame) string {
	switch {
	case f.Symbol != nil:
		return functionOf(f)
	case f.Module != nil:
		return fmt.Sprintf("%s+%#x", f.Module.Name, f.Instruction()-f.Module.Base)
	}
	return fmt.Sprintf("the code at %#x", f.Instruction())
}

// ifGuessed marks a diagnosis that rests on a guessed frame.
func ifGuessed(guess bool, d *Diagnosis) *Diagnosis {
	if guess {
		d.Text += " This rests on a guessed frame."
	}
	return d
}
