package verify

import "slices"

// Severity is how much a finding matters.
type Severity string

// The severities.
const (
	// Error means that unwinding from a call or from the body goes wrong, or that the record is malformed.
	Error Severity = "error"
	// Warning is for a fault that only a sampler can meet, and for a broken rule that need do no harm.
	Warning Severity = "warning"
)

// A Rule is one kind of finding. Its name is stable.
type Rule struct {
	Name     string
	Severity Severity // the usual one
	Summary  string
	Fix      string
}

// Rules returns every rule. Later releases may add more.
func Rules() []Rule { return slices.Clone(allRules) }

var allRules []Rule

func define(name string, severity Severity, summary, fix string) Rule {
	allRules = append(allRules, Rule{name, severity, summary, fix})
	return allRules[len(allRules)-1]
}

// Rules about the form of the table and its records.
var (
	damagedFile = define("damaged-file", Error,
		"The file or its function table is cut short or inconsistent.",
		"Build or copy the file again, and put nothing but entries in .pdata.")
	packedImage = define("packed-image", Error,
		"The image unpacks itself when it starts, so its code and its table cannot be read.",
		"Check it before it is packed.")
	unsortedTable = define("unsorted-table", Error,
		"The table is not in order of address, so Windows' search misses entries.",
		"Sort the entries by their begin address.")
	overlappingEntries = define("overlapping-entries", Error,
		"Two entries cover the same code.",
		"End each entry where the next begins.")
	badAddress = define("bad-address", Error,
		"An entry, its parent or its handler is not in a section of code.",
		"Store RVAs, relative to the image's base, and make the end exclusive.")
	misalignedRecord = define("misaligned-record", Error,
		"A record is not at a multiple of 4.",
		"Align each record to 4 bytes.")
	unknownVersion = define("unknown-version", Error,
		"A record's version is not 1, 2 or 3.",
		"Point the entry at the start of its record, whose low three bits are the version.")
	malformedRecord = define("malformed-record", Error,
		"A record cannot be read or applied.",
		"Count slots and not operations, use documented operations, and describe a machine frame first.")
	endlessChain = define("endless-chain", Error,
		"A chain is circular, or deeper than 32.",
		"Chain each fragment to the function's primary entry.")
	chainedHandler = define("chained-handler", Error,
		"A chained record has handler flags.",
		"Clear them; the primary's handler covers every fragment.")
	chainedFrame = define("chained-frame", Error,
		"A chained record has another frame register or offset than its primary.",
		"Repeat the primary's frame register and offset.")
	chainedPush = define("chained-push", Warning,
		"A chained record pushes, allocates or sets the frame.",
		"Reserve the space in the primary, and save with mov.")
	frameHeader = define("frame-header", Error,
		"The header's frame register and SET_FPREG do not go together.",
		"Give both or neither, once, and with a register other than rsp.")
	codeOrder = define("code-order", Error,
		"The operations' offsets do not descend.",
		"Store the last instruction's operation first.")
	prologSize = define("prolog-size", Warning,
		"The prolog's size does not fit its operations, its code or the function.",
		"End the prolog just after its last described instruction.")
	pushOrder = define("push-order", Warning,
		"A register is pushed after the frame was allocated or set.",
		"Push first, then allocate, then set the frame register.")
	saveBeforeFrame = define("save-before-frame", Warning,
		"A register is saved before the frame register is set.",
		"Set the frame register first, since saves count from it.")
	longEncoding = define("long-encoding", Warning,
		"An allocation does not have its shortest encoding.",
		"Use ALLOC_SMALL up to 128 bytes, and the 16-bit ALLOC_LARGE up to 524,280.")
	misalignedOffset = define("misaligned-offset", Error,
		"A size or offset is not a multiple of 8, or of 16 for an XMM register.",
		"Round the size up, or move the slot.")
	reservedField = define("reserved-field", Warning,
		"A reserved flag or unused field is not zero.",
		"Write zero there.")
	unsupportedOperation = define("unsupported-operation", Warning,
		"An operation is obsolete, or not one of Windows'.",
		"Use SAVE_XMM128 for an XMM register, and SET_FPREG for the frame.")
	undocumentedForm = define("undocumented-form", Warning,
		"A record uses a form that Windows' unwinder accepts, but does not document.",
		"Keep the old RSP in a nonvolatile frame register.")
	malformedEpilog = define("malformed-epilog", Error,
		"An epilog descriptor of version 2 or 3 breaks that version's rules.",
		"Keep epilogs inside the fragment and in order, and pad version 2's codes to an even count.")
)

// Rules about whether a record is true of its code.
var (
	wrongAllocation = define("wrong-allocation", Error,
		"An operation moves RSP by another amount than its instruction.",
		"Give the size that the instruction subtracts.")
	wrongRegister = define("wrong-register", Error,
		"An operation names another register than the one that is saved there.",
		"Name the register that the instruction saves.")
	wrongOffset = define("wrong-offset", Error,
		"A register is not saved where the record says.",
		"Count the offset from RSP as it is after the allocation, and do not reuse the slot.")
	wrongFrame = define("wrong-frame", Error,
		"The frame register does not point where the record says.",
		"Describe the register and offset of the instruction that sets it, and leave it alone until the epilog.")
	describedEarly = define("described-early", Error,
		"An operation takes effect before its instruction has run.",
		"Put the directive after the instruction; in version 3, before it.")
	undescribedStack = define("undescribed-stack", Error,
		"A push or allocation in the prolog is not described, or too late.",
		"Add .seh_pushreg or .seh_stackalloc just after the instruction.")
	undescribedSave = define("undescribed-save", Error,
		"A nonvolatile register is saved and changed, but the record does not say so.",
		"Describe the save with .seh_pushreg, .seh_savereg or .seh_savexmm before the register changes.")
	unsavedRegister = define("unsaved-register", Error,
		"A nonvolatile register is changed and never saved.",
		"Save it in the prolog and describe that, or use a volatile register.")
	rspMoved = define("rsp-moved", Error,
		"RSP moves in the body, and the record depends on it.",
		"Allocate everything in the prolog, or set a frame register after all pushes (.seh_setframe rbp, 0).")
	wrongEpilog = define("wrong-epilog", Error,
		"An epilog does not undo the prolog, or is not where the record says.",
		"Free what was allocated, then pop in the reverse order of the pushes.")
	unrecognizedEpilog = define("unrecognized-epilog", Warning,
		"Windows takes part of an epilog for the body.",
		"Use only add rsp or lea rsp, then pops, then ret or jmp (with REX.W if it is indirect). "+
			"From version 2 on, list the epilog.")
	falseEpilog = define("false-epilog", Warning,
		"Windows takes a jump within the function for a tail call.",
		"Chain the target's entry to the function, and leave REX.W off a jump through a table.")
	framelessCode = define("frameless-code", Warning,
		"Code that runs before the frame is set up lies outside the prolog.",
		"Move it into the prolog's range, or give it an entry with no operations.")
	misalignedCall = define("misaligned-call", Warning,
		"A call is made with RSP not a multiple of 16.",
		"Make the pushes and the allocation add up to an odd multiple of 8.")
	homeSpace = define("home-space", Warning,
		"The 32 bytes above RSP at a call, which the callee may overwrite, hold the return address or a save.",
		"Allocate 0x20 bytes below all saves: sub rsp, 0x20 with .seh_stackalloc 0x20, or 0x28 to keep RSP aligned.")
	missingProbe = define("missing-probe", Warning,
		"More than a page is allocated without a probe, and may skip the guard page.",
		"Load the size into eax, call __chkstk, and then subtract rax.")
	callAtEnd = define("call-at-end", Error,
		"A call is an entry's last instruction, so its return address belongs to other code.",
		"Put an int3 or nop after the call, inside the entry.")
	missingEntry = define("missing-entry", Error,
		"A function that is no leaf has no entry.",
		"Describe it between .seh_proc and .seh_endproc.")
	uncheckedCode = define("unchecked-code", Warning,
		"Code with no entry is too large or too tangled to follow, so it is not known whether it needs one.",
		"Give each of its functions an entry.")
)
