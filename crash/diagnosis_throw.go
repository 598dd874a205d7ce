package crash

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/xdata"
)

// This file finds the C++ exception that ended a process, and reads those of Microsoft's runtime.

// A thrown is a C++ exception. What cannot be told of it is empty.
type thrown struct {
	typeName, what string
	guess          bool // only a guessed frame ties it to the crash
}

var (
	terminateCalls = lazyPattern(`^(terminate|__std_terminate|std::terminate|__cxa_call_terminate|` +
		`__clang_call_terminate|__cxxabiv1::__terminate|__gnu_cxx::__verbose_terminate_handler)$`)
	abortCalls = lazyPattern(`^abort$`)
)

func (q *inquest) cppException() *Diagnosis {
	const statusFatalExit = 0x40000015
	terminate, abort := q.innermost(terminateCalls()), q.innermost(abortCalls())
	var found *thrown
	opening := "Uncaught C++ exception"
	switch {
	case q.crash.Code == show.MicrosoftThrow:
		found = q.thrownByMicrosoft(q.parameters)
		if found == nil {
			found = q.raisedOnStack() // a bare "throw;" names no object
		}
	case q.crash.Code == show.GCCThrow && len(q.parameters) > 0:
		found = q.thrownByGCC(q.parameters[0])
		if found == nil {
			found = q.thrownAtCall()
		}
	case terminate >= 0:
		opening = "std::terminate was called with a C++ exception"
		found = q.inFlight(q.frames[terminate].Guess)
	case abort >= 0, q.isFastFail(failFatalExit), q.crash.Code == statusFatalExit:
		opening = "The process aborted while it handled a C++ exception"
		found = q.inFlight(abort >= 0 && q.frames[abort].Guess)
	}
	if found == nil {
		if q.crash.Code == show.MicrosoftThrow || q.crash.Code == show.GCCThrow {
			return diagnosisf(CPPException, "%s, whose type is not to be had from the dump and the files at hand.", opening)
		}
		return nil
	}
	q.crash.ThrownType, q.crash.Message = found.typeName, found.what
	text := opening
	if found.typeName != "" {
		text += " of type " + found.typeName
	}
	if found.what != "" {
		text += fmt.Sprintf(`: "%s"`, oneLine(found.what))
	}
	return ifGuessed(found.guess, diagnosisf(CPPException, "%s.", text))
}

// oneLine shortens a program's message for a sentence.
func oneLine(message string) string {
	const longest = 200
	line := []rune(strings.Join(strings.Fields(message), " "))
	if len(line) > longest {
		return string(line[:longest]) + "..."
	}
	return string(line)
}

// inFlight finds the exception that was being thrown or handled when the thread gave up.
func (q *inquest) inFlight(guess bool) *thrown {
	for _, find := range []func() *thrown{q.raisedOnStack, q.caughtByGCC, q.thrownAtCall} {
		if found := find(); found != nil {
			found.guess = found.guess || guess
			return found
		}
	}
	return nil
}

// stackWords yields the addresses and values of the crashed thread's live stack, from the top, as far
// as the frames of a throw and its handlers may reach.
func (q *inquest) stackWords() iter.Seq2[uint64, uint64] {
	const deepest = 256 << 10
	return func(yield func(uint64, uint64) bool) {
		if len(q.frames) == 0 || q.frames[0].Registers == nil {
			return
		}
		sp := q.frames[0].Registers.GPR[xdata.RSP] &^ 7
		stack := q.dump.Bytes(sp)
		for offset := 0; offset+8 <= min(len(stack), deepest); offset += 8 {
			if !yield(sp+uint64(offset), binary.LittleEndian.Uint64(stack[offset:])) {
				return
			}
		}
	}
}

// raisedOnStack finds the record of a throw in Microsoft's runtime, which runs terminate and catch blocks on top of the
// throw's frames. Records of earlier throws linger on a stack, so one counts only in the frame of a RaiseException
// that has not returned: the record's address is that frame's, and its callee's return address lies just below.
func (q *inquest) raisedOnStack() *thrown {
	const addressField, mostParameters, frameSize, mostRecords = 16, 4, 0x100, 64
	records := 0
	for address, word := range q.stackWords() {
		if uint32(word) != show.MicrosoftThrow {
			continue
		}
		records++
		if records > mostRecords {
			break
		}
		c := cursor.At(q.dump.Bytes(address), addressField)
		raisedAt, count := c.U64(), uint32(c.U64())
		parameters := []uint64{c.U64(), c.U64(), c.U64(), c.U64()}
		frame := slices.IndexFunc(q.frames, func(f Frame) bool { return f.RIP == raisedAt && !f.Unsupported })
		if c.Err() != nil || count != mostParameters || frame < 0 || !q.liesBelow(address, frameSize, raisedAt) {
			continue
		}
		if found := q.thrownByMicrosoft(parameters); found != nil {
			found.guess = q.frames[frame].Guess
			return found
		}
	}
	return nil
}

// liesBelow reports whether a word is among some bytes below an address.
func (q *inquest) liesBelow(address, size, word uint64) bool {
	for distance := uint64(8); distance <= size; distance += 8 {
		if found, inDump := q.wordAt(address - distance); inDump && found == word {
			return true
		}
	}
	return false
}

// thrownByMicrosoft reads the parameters of a throw: a version, the object, its ThrowInfo, and the base of that's
// module. ThrowInfo lists the types that may catch the object: its own, and then its bases.
func (q *inquest) thrownByMicrosoft(parameters []uint64) *thrown {
	const typesField, descriptorField, nameField, mostTypes = 12, 4, 16, 64
	if len(parameters) < 3 || q.moduleAt(parameters[2]) == nil {
		return nil
	}
	object, info, base := parameters[1], parameters[2], q.moduleAt(parameters[2]).Base
	follow := func(field uint64) uint64 { return base + uint64(q.constant32At(field)) }
	types := follow(info + typesField)
	if types == base {
		return nil
	}
	var found *thrown
	for i := range uint64(min(q.constant32At(types), mostTypes)) {
		catchable := follow(types + 4 + 4*i)
		name := q.stringAt(follow(catchable+descriptorField) + nameField)
		if !strings.HasPrefix(name, ".") {
			break
		}
		if i == 0 {
			found = &thrown{typeName: demangle.Type(name)}
		}
		if name == ".?AVexception@std@@" {
			found.what = q.microsoftWhat(object, catchable)
		}
	}
	return found
}

// microsoftWhat returns the message in the std::exception that a CatchableType locates in an object.
func (q *inquest) microsoftWhat(object, catchable uint64) string {
	const displacements, messageField = 8, 8
	c := cursor.At(q.bytesAt(catchable), displacements)
	member, table, entry := int32(c.U32()), int32(c.U32()), int32(c.U32())
	if table >= 0 { // a virtual base, whose offset is in a table
		object += uint64(table)
		offsets, inDump := q.wordAt(object)
		if !inDump || q.bytesAt(offsets+uint64(entry)) == nil {
			return ""
		}
		object += uint64(int32(q.constant32At(offsets + uint64(entry))))
	}
	message, inDump := q.wordAt(object + uint64(member) + messageField)
	if c.Err() != nil || !inDump {
		return ""
	}
	return q.stringAt(message)
}
