package crash

import (
	"fmt"

	"github.com/unwind64/unwind64/xdata"
)

// This file diagnoses failed assertions, and the C runtime's checks that are like them.

var (
	asserters         = lazyPattern(`^_w?assert$`)
	pureCalls         = lazyPattern(`^(_purecall|__cxa_pure_virtual)$`)
	parameterCheckers = lazyPattern(`^_invalid_parameter(_noinfo(_noreturn)?)?$`)
)

func (q *inquest) assertion() *Diagnosis {
	switch {
	case q.report.Assertion != "":
		q.crash.Message = q.report.Assertion
		return diagnosisf(FailedAssertion, "A check failed: %s.", oneLine(q.report.Assertion))
	case q.crash.Code == statusAssertion:
		return diagnosisf(FailedAssertion, "An assertion of the kind NT_ASSERT failed.")
	case q.crash.Code == statusInvalidParameter:
		return diagnosisf(FailedAssertion, invalidParameter)
	case q.isFastFail(failInvalidArg):
		return diagnosisf(FailedAssertion, "A function was given an invalid parameter, and ended the process.")
	}
	if i := q.innermost(asserters()); i >= 0 {
		return q.failedAssert(i)
	}
	if i := q.innermost(pureCalls()); i >= 0 {
		return ifGuessed(q.frames[i].Guess, diagnosisf(FailedAssertion, "A pure virtual function was called."))
	}
	if i := q.innermost(parameterCheckers()); i >= 0 {
		return ifGuessed(q.frames[i].Guess, diagnosisf(FailedAssertion, invalidParameter))
	}
	return nil
}

const invalidParameter = "A function of the C runtime was given an invalid parameter."

// failedAssert reads the arguments of the C runtime's assert(expression, file, line), which is at a frame.
func (q *inquest) failedAssert(i int) *Diagnosis {
	// One form may call the other.
	for i+1 < len(q.frames) && asserters().MatchString(functionOf(&q.frames[i+1])) {
		i++
	}
	if i+1 == len(q.frames) {
		return ifGuessed(q.frames[i].Guess, diagnosisf(FailedAssertion, "An assert() failed."))
	}
	caller, what := &q.frames[i+1], ""
	expression, known := q.constantArgument(caller.RIP, xdata.RCX)
	if known {
		// A function that ends in a jump to the other form leaves no frame, so the name does not tell the width.
		q.crash.Message = q.stringAt(expression)
		if len(q.crash.Message) == 1 && functionOf(&q.frames[i]) == "_wassert" {
			q.crash.Message = q.wideStringAt(expression)
		}
	}
	if q.crash.Message != "" {
		what = fmt.Sprint(": ", oneLine(q.crash.Message))
	}
	return ifGuessed(caller.Guess, diagnosisf(FailedAssertion, "An assert() failed in %s%s.", placeOf(caller), what))
}
