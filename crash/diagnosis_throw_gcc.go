package crash

import (
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/xdata"
)

// This file reads the exceptions of GCC's runtime, and of LLVM's, which has the same layout where it matters.

// An exception is one block on the heap. These are offsets
// from the _Unwind_Exception in it, which starts with its class.
const (
	gccReferences = 96 // before it
	gccType       = 80 // before it; this is where the __cxa_exception starts
	gccHandlers   = 40 // before it
	gccObject     = 64 // after it
)

// The classes of exception. A dependent one, from std::rethrow_exception, has a pointer to the object for its type.
const (
	gccClass       = 0x474e5543_432b2b00 // "GNUCC++\0"
	gccDependent   = gccClass + 1
	llvmClass      = 0x434c4e47_432b2b00 // "CLNGC++\0"
	mostReferences = 1 << 10
)

// thrownByGCC needs the heap.
func (q *inquest) thrownByGCC(header uint64) *thrown {
	if class, _ := q.wordAt(header); class == gccDependent {
		object, _ := q.wordAt(header - gccType)
		header = object - gccObject
	}
	typeInfo, _ := q.wordAt(header - gccType)
	name := q.gccTypeName(typeInfo)
	if name == "" {
		return nil
	}
	found, budget := &thrown{typeName: demangle.Type(name)}, 64
	if offset, has := q.gccMessageOffset(typeInfo, &budget); has {
		message, _ := q.wordAt(header + gccObject + offset)
		found.what = q.stringAt(message)
	}
	return found
}

// gccTypeName returns the mangled name in a type_info. A star marks a type that is local to its file.
func (q *inquest) gccTypeName(typeInfo uint64) string {
	const nameField = 8
	return strings.TrimPrefix(q.stringAt(q.constantPointerAt(typeInfo+nameField)), "*")
}

// gccMessageOffset returns where an object points to its message, if it derives from a standard class that keeps one.
// A type_info goes on with a pointer to that of its only base, or else with flags, a count and a list of bases.
// Only its vtable says which, and that may be in a missing DLL, so both are tried.
func (q *inquest) gccMessageOffset(typeInfo uint64, budget *int) (uint64, bool) {
	const (
		messageField                      = 8
		onlyBase, count, bases, entrySize = 16, 20, 24, 16
		mostBases, isVirtual, offsetShift = 8, 1, 8
		mostFlags                         = 3
	)
	*budget--
	name := q.gccTypeName(typeInfo)
	switch {
	case name == "St13runtime_error", name == "St11logic_error":
		return messageField, true
	case name == "", *budget < 0:
		return 0, false
	}
	listed := q.constant32At(typeInfo + count)
	if q.constant32At(typeInfo+onlyBase) > mostFlags || listed > mostBases {
		return q.gccMessageOffset(q.constantPointerAt(typeInfo+onlyBase), budget)
	}
	for i := range uint64(listed) {
		entry := typeInfo + bases + i*entrySize
		place := q.constant32At(entry + 8)
		offset, has := q.gccMessageOffset(q.constantPointerAt(entry), budget)
		if has && place&isVirtual == 0 {
			return offset + uint64(place>>offsetShift), true
		}
	}
	return 0, false
}

// caughtByGCC finds an exception that the thread is handling. The runtime marks one as caught before it calls
// terminate, and its functions leave pointers to the header or the object on the stack.
func (q *inquest) caughtByGCC() *thrown {
	for _, word := range q.stackWords() {
		for _, header := range [...]uint64{word, word + gccType, word - gccObject} {
			if q.isBeingHandled(header) {
				return q.thrownByGCC(header)
			}
		}
	}
	return nil
}

// isBeingHandled tells a live exception from one that was handled and freed, which keeps its class and its count of
// handlers, but has no reference left.
func (q *inquest) isBeingHandled(header uint64) bool {
	class, _ := q.wordAt(header)
	handlers, _ := q.wordAt(header - gccHandlers)
	references := header - gccReferences
	switch class {
	case gccClass:
	case llvmClass:
		references += 8
	case gccDependent:
		object, _ := q.wordAt(header - gccType)
		references = object - gccObject - gccReferences
	default:
		return false
	}
	count, _ := q.wordAt(references)
	return uint32(handlers) != 0 && uint32(count) > 0 && uint32(count) < mostReferences
}

var gccThrowers = lazyPattern(`^__cxa_throw$`)

// thrownAtCall serves without the heap. The type is the second argument of a __cxa_throw that has not returned.
func (q *inquest) thrownAtCall() *thrown {
	i := q.innermost(gccThrowers())
	if i < 0 || i+1 == len(q.frames) {
		return nil
	}
	caller := &q.frames[i+1]
	typeInfo, known := q.constantArgument(caller.RIP, xdata.RDX)
	name := q.gccTypeName(typeInfo)
	if !known || name == "" {
		return nil
	}
	return &thrown{typeName: demangle.Type(name), guess: caller.Guess}
}
