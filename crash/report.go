package crash

import (
	"time"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
)

// A Report is what a dump shows. It holds nothing of the files that it was made from,
// and shares nothing with another report, so it may be kept and edited.
type Report struct {
	Path      string // of the dump, if it was a file
	Time      time.Time
	System    minidump.System
	Process   minidump.Process
	Crash     *Crash // nil if the dump has no exception
	Assertion string
	Threads   []Thread
	Modules   []Module
	Unloaded  []Module
	Handles   []minidump.Handle

	// ExceptionLost is set if the dump is damaged where its exception is, or may be. Crash is nil then.
	ExceptionLost bool

	// Annotations are what the program said of itself: Crashpad's, of the process and of its modules.
	Annotations map[string]string

	// Warnings are about damage to the dump or to symbol files, and the causes of Retry.
	Warnings []string
	// Retry is set if a server, the cache or a deadline kept a file away, so that another run may do better.
	Retry bool

	allRegisters bool
}

// A Crash is the exception that ended the process.
type Crash struct {
	Code        uint32
	Reason      string // such as "EXCEPTION_ACCESS_VIOLATION_READ"
	Address     uint64 // that could not be accessed, or else of the instruction
	Thread      int    // an index into Report.Threads
	Instruction string // if its bytes are to be had
	ThrownType  string // of a C++ exception, if it can be told
	Message     string // an exception's what(), or an assertion's text

	Diagnosis *Diagnosis // nil unless the evidence shows a cause

	fault *fault // nil unless an instruction faulted, and its bytes and registers are known
}

// A Thread is one thread and its stack.
type Thread struct {
	ID        uint32
	Name      string
	LastError string // the name of GetLastError's value, if the dump has it
	Frames    []Frame
	// Stop is why the walk ended. It is NotStopped if there was nothing to walk.
	Stop unwind.Stop
	// Requested marks the thread that asked a Breakpad client for the dump, or that a lost exception names.
	Requested bool
}

// A Frame is one call on a stack.
type Frame struct {
	unwind.Address
	Module *Module // nil if RIP is in none, unless the file of an unloaded one serves for it
	// Unloaded is, for a frame in no loaded module, one that used to be there.
	Unloaded *Module
	Symbol   *Symbol // nil if there is no name
	// Registers is there with Options.Registers, and for the frame that crashed.
	Registers *unwind.Context
	// Scopes are the try scopes that guard the frame, with Options.Handlers.
	Scopes []handler.Scope
	// Source is the text around the line of Symbol's own Location, with Options.SourcePaths.
	Source []SourceLine
	// InlineSource is the same for each of Symbol.Inlines.
	InlineSource [][]SourceLine
	// SourceDiffers is set if some of that text is from another version of its file than was built.
	SourceDiffers bool
	// TailCalled is the function that this frame's instruction calls, if the frame before is in another.
	// It left by a tail call, so it has no frame.
	TailCalled string
	// Locals is there with Options.Locals, if the symbols describe variables.
	Locals *Locals
}

// Instruction returns an address within the instruction that the frame is at: for a caller, its call.
func (f *Frame) Instruction() uint64 {
	if f.IsReturn {
		return f.RIP - 1
	}
	return f.RIP
}

// A Symbol names the place of a frame. Frames of one report may share one.
type Symbol struct {
	Location
	Offset  uint32     // of the frame's instruction in the function
	Inlines []Location // the calls inlined there, innermost first

	// Folded is set if the linker made one function of several with the same code.
	// The name, source position and inlined calls may then be those of another than was called.
	Folded     bool
	FoldedWith []string // the names of up to eight of the others, where they are known
}

// A Location is a function and, where it is known, the position in its source.
type Location struct {
	Function string
	File     string
	Line     uint32
}

// A SourceLine is a line of a source file.
type SourceLine struct {
	Number  uint32
	Text    string
	Current bool // the frame is at this line
}

// A Module is an image in the process, and what was found for it.
type Module struct {
	Name               string
	Base               uint64
	Size               uint32
	Version            string
	CodeID             string
	DebugFile, DebugID string // empty if unknown

	Image   Search
	Symbols Search // for a PDB, a separate file of DWARF, or a Breakpad symbol file
	Damaged bool   // some of its symbols could not be read

	ofWindows bool // it was loaded from the folders of Windows
}

// A Search is the outcome of looking for a file.
type Search struct {
	Status Status
	Path   string // where the file is
	URL    string // where it was downloaded from, now or earlier
	Misses []Miss
}

// Status says whether a file was found.
type Status string

// The statuses.
const (
	NotNeeded  Status = "not_needed" // no walk reached the module
	Found      Status = "found"
	InDump     Status = "in_dump"  // the image is in the dump's own memory
	InImage    Status = "in_image" // the image has DWARF, or Go's line table
	Missing    Status = "missing"
	Mismatched Status = "mismatched" // there are only files of that name from other builds, or damaged ones
)

// A Miss is a place that was searched in vain.
type Miss struct {
	Place string
	// Cause is what was wrong there. It is empty if there simply was no such file.
	Cause string
	// Outage is set if the cause is a failure of a server or the cache, or a deadline.
	Outage bool
}
