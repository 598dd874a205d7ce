package show

import (
	_ "embed"
	"fmt"
	"sort"
	"strings"
)

//go:generate go run wincode_generate.go
//go:embed wincode.txt
var names string

// ExceptionName codes that have parameters with a meaning.
const (
	AccessViolation = 0xc0000005
	InPageError     = 0xc0000006
	FastFail        = 0xc0000409
	MicrosoftThrow  = 0xe06d7363
	GCCThrow        = 0x20474343
)

var exceptions = map[uint32]string{
	0x80000001:      "EXCEPTION_GUARD_PAGE",
	0x80000002:      "EXCEPTION_DATATYPE_MISALIGNMENT",
	0x80000003:      "EXCEPTION_BREAKPOINT",
	0x80000004:      "EXCEPTION_SINGLE_STEP",
	AccessViolation: "EXCEPTION_ACCESS_VIOLATION",
	InPageError:     "EXCEPTION_IN_PAGE_ERROR",
	0xc0000008:      "EXCEPTION_INVALID_HANDLE",
	0xc000001d:      "EXCEPTION_ILLEGAL_INSTRUCTION",
	0xc0000025:      "EXCEPTION_NONCONTINUABLE_EXCEPTION",
	0xc0000026:      "EXCEPTION_INVALID_DISPOSITION",
	0xc000008c:      "EXCEPTION_BOUNDS_EXCEEDED",
	0xc000008d:      "EXCEPTION_FLT_DENORMAL_OPERAND",
	0xc000008e:      "EXCEPTION_FLT_DIVIDE_BY_ZERO",
	0xc000008f:      "EXCEPTION_FLT_INEXACT_RESULT",
	0xc0000090:      "EXCEPTION_FLT_INVALID_OPERATION",
	0xc0000091:      "EXCEPTION_FLT_OVERFLOW",
	0xc0000092:      "EXCEPTION_FLT_STACK_CHECK",
	0xc0000093:      "EXCEPTION_FLT_UNDERFLOW",
	0xc0000094:      "EXCEPTION_INT_DIVIDE_BY_ZERO",
	0xc0000095:      "EXCEPTION_INT_OVERFLOW",
	0xc0000096:      "EXCEPTION_PRIV_INSTRUCTION",
	0xc00000fd:      "EXCEPTION_STACK_OVERFLOW",
	0xc0000194:      "EXCEPTION_POSSIBLE_DEADLOCK",
	0xe0000008:      "Out of Memory",
	MicrosoftThrow:  "Unhandled C++ Exception",
	GCCThrow:        "Unhandled C++ Exception",
	0x0517a7ed:      "Simulated Exception",
}

var accesses = map[uint64]string{0: "_READ", 1: "_WRITE", 8: "_EXEC"}

// fastFails is indexed by the code. A dash stands where there is no name.
var fastFails = strings.Fields(`
	LEGACY_GS_VIOLATION VTGUARD_CHECK_FAILURE STACK_COOKIE_CHECK_FAILURE CORRUPT_LIST_ENTRY INCORRECT_STACK
	INVALID_ARG GS_COOKIE_INIT FATAL_APP_EXIT RANGE_CHECK_FAILURE UNSAFE_REGISTRY_ACCESS
	GUARD_ICALL_CHECK_FAILURE GUARD_WRITE_CHECK_FAILURE INVALID_FIBER_SWITCH INVALID_SET_OF_CONTEXT
	INVALID_REFERENCE_COUNT - - - INVALID_JUMP_BUFFER MRDATA_MODIFIED
	CERTIFICATION_FAILURE INVALID_EXCEPTION_CHAIN CRYPTO_LIBRARY INVALID_CALL_IN_DLL_CALLOUT INVALID_IMAGE_BASE
	DLOAD_PROTECTION_FAILURE UNSAFE_EXTENSION_CALL DEPRECATED_SERVICE_INVOKED INVALID_BUFFER_ACCESS INVALID_BALANCED_TREE
	INVALID_NEXT_THREAD GUARD_ICALL_CHECK_SUPPRESSED APCS_DISABLED INVALID_IDLE_STATE MRDATA_PROTECTION_FAILURE
	UNEXPECTED_HEAP_EXCEPTION INVALID_LOCK_STATE GUARD_JUMPTABLE INVALID_LONGJUMP_TARGET INVALID_DISPATCH_CONTEXT
	INVALID_THREAD INVALID_SYSCALL_NUMBER INVALID_FILE_OPERATION LPAC_ACCESS_DENIED GUARD_SS_FAILURE
	LOADER_CONTINUITY_FAILURE GUARD_EXPORT_SUPPRESSION_FAILURE INVALID_CONTROL_STACK SET_CONTEXT_DENIED INVALID_IAT
	HEAP_METADATA_CORRUPTION PAYLOAD_RESTRICTION_VIOLATION LOW_LABEL_ACCESS_DENIED ENCLAVE_CALL_FAILURE
	UNHANDLED_LSS_EXCEPTON
	ADMINLESS_ACCESS_DENIED UNEXPECTED_CALL CONTROL_INVALID_RETURN_ADDRESS UNEXPECTED_HOST_BEHAVIOR FLAGS_CORRUPTION
	VEH_CORRUPTION ETW_CORRUPTION RIO_ABORT INVALID_PFN GUARD_ICALL_CHECK_FAILURE_XFG
	CAST_GUARD HOST_VISIBILITY_CHANGE KERNEL_CET_SHADOW_STACK_ASSIST PATCH_CALLBACK_FAILED NTDLL_PATCH_FAILED
	INVALID_FLS_DATA ASAN_ERROR CLR_EXCEPTION_AOT POINTER_AUTH_INVALID_RETURN_ADDRESS INVALID_THREAD_STATE
	CORRUPT_WOW64_STATE INVALID_EXTENDED_STATE KERNEL_POINTER_EXPECTED`)

// ErrorName returns the name of a Win32 error or an NTSTATUS.
func ErrorName(code uint32) string {
	if name, ok := lookup(code); ok {
		return name
	}
	const severity, facility, visualCPP = 0xf0000000, 0x0fff0000, 0x6d << 16
	if name, ok := lookup(code & 0xffff); ok && code&severity != 0 && code&facility == visualCPP {
		return "FACILITY_VISUALCPP / " + name
	}
	return fmt.Sprintf("%#08x", code)
}

// lookup is a binary search over the lines of names.
func lookup(code uint32) (string, bool) {
	key := fmt.Sprintf("%08x ", code)
	lineAround := func(i int) string {
		line, _, _ := strings.Cut(names[strings.LastIndexByte(names[:i], '\n')+1:], "\n")
		return line
	}
	return strings.CutPrefix(lineAround(sort.Search(len(names)-1, func(i int) bool { return lineAround(i) >= key })), key)
}

// ExceptionName returns the reason for a crash, and the address that it is about.
func ExceptionName(code uint32, instruction uint64, parameters []uint64) (reason string, address uint64) {
	reason, known := exceptions[code]
	if !known {
		reason = ErrorName(code)
	}
	if strings.HasPrefix(reason, "0x") {
		reason = "unknown " + reason
	}
	switch {
	case (code == AccessViolation || code == InPageError) && len(parameters) >= 2:
		reason += accesses[parameters[0]]
		if code == InPageError && len(parameters) >= 3 {
			reason += " / " + ErrorName(uint32(parameters[2]))
		}
		return reason, parameters[1]
	case code == FastFail && len(parameters) >= 1:
		if n := uint32(parameters[0]); n < uint32(len(fastFails)) && fastFails[n] != "-" {
			return "EXCEPTION_STACK_BUFFER_OVERRUN / FAST_FAIL_" + fastFails[n], instruction
		}
		return fmt.Sprintf("EXCEPTION_STACK_BUFFER_OVERRUN / %#08x", uint32(parameters[0])), instruction
	}
	return reason, instruction
}
