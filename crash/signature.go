package crash

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/show"
)

const signatureFrames = 4

// plumbing matches the functions that raise, dispatch or report a failure, and so are the same for all its causes.
var plumbing = lazyPattern(`^(` + strings.Join([]string{
	`_*(abort|raise|terminate|w?assert|assert_fail|amsg_exit|purecall)`,
	`_*(invoke_watson|invalid_parameter\w*|report_\w*failure|raise_securityfailure)`,
	`(Rtl|Nt|Zw)?Raise(Exception|Status|FailFastException|NoncontinuableException)`,
	`DebugBreak|DbgBreakPoint|RtlFailFast2?`,
	`KiUserExceptionDispatch(er)?|RtlDispatchException|RtlpExecuteHandler\w*|RtlpCallVectoredHandlers`,
	`UnhandledExceptionFilter`,
	`dispatch_exception|call_(stack_|vectored_|seh_|unwind_)?handlers?|RtlUnwind(Ex)?`,
	`RtlRestoreContext|RcConsolidateFrames`,
	`_CxxThrowException|_+CxxFrameHandler\d?|__InternalCxxFrameHandler.*|FindHandler<.*`,
	`__C_specific_handler\w*|__GSHandlerCheck\w*`,
	`__std_terminate|__scrt_unhandled_exception_filter|_?_?(seh_filter_exe|XcptFilter|gnu_exception_handler)`,
	`common_assert_\w+.*`,
	`std::(terminate|rethrow_exception|_X\w+|_Throw_\w+|__throw_\w+)`,
	`__cxa_(re)?throw|__cxa_call_terminate|_Unwind_\w+`,
	`__cxxabiv1::__terminate|__gnu_cxx::__verbose_terminate_handler|__gxx_personality_seh0|_GCC_specific_handler`,
	`(core|std)::panicking::.*|(__rustc::)?_*rust_(panic|start_panic|begin_unwind)\w*`,
	`std::process::abort|std::sys::.*::(abort_internal|__rust_end_short_backtrace.*)`,
	`runtime\.(gopanic|throw|fatal\w*|panic\w+|sigpanic\d?|abort)`,
}, "|") + `)(\(.*)?$`)

// runtimes are the modules that hold such functions. Without symbols, only the module tells them.
var runtimes = lazyPattern(`(?i)^(ntdll|kernelbase|kernel32|ucrtbased?|msvc[rp]\w*|vcruntime\w*)\.dll$`)

// lazyPattern keeps the compiling out of every program's start.
func lazyPattern(text string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(text) })
}

// Signature returns a text that is the same for crashes with one cause: the
// reason and the top frames of the crashed thread, less those of abort, throw
// and exception dispatch. It does not depend on load addresses. Later releases
// may skip more such frames.
func (r *Report) Signature() string {
	if r.Crash == nil {
		return "no exception"
	}
	var parts []string
	frames := r.Threads[r.Crash.Thread].Frames
	// The processor's own exceptions have names that start so; the others were raised by a call.
	raised := !strings.HasPrefix(r.Crash.Reason, "EXCEPTION_") || r.Crash.Code == show.FastFail
	for _, f := range frames {
		// Stale words on the stack differ from dump to dump, so a guess serves only for want of anything else.
		if len(parts) >= signatureFrames || (f.Guess && len(parts) > 0) {
			break
		}
		if raised && len(parts) == 0 && f.Symbol == nil && f.Module != nil && runtimes().MatchString(f.Module.Name) {
			continue
		}
		parts = append(parts, f.signatureParts(plumbing().MatchString)...)
	}
	if len(parts) == 0 && len(frames) > 0 {
		parts = frames[0].signatureParts(func(string) bool { return false })
	}
	reason := strings.TrimSpace(r.Crash.Reason + " " + r.Crash.ThrownType)
	return strings.Join(slices.Insert(parts[:min(len(parts), signatureFrames)], 0, reason), " | ")
}

func (f *Frame) signatureParts(skip func(function string) bool) []string {
	if f.Module == nil {
		return []string{"<no module>"}
	}
	module := strings.ToLower(f.Module.Name)
	if f.Symbol == nil {
		return []string{fmt.Sprintf("%s+%#x", module, f.Instruction()-f.Module.Base)}
	}
	var parts []string
	for _, location := range append(slices.Clip(f.Symbol.Inlines), f.Symbol.Location) {
		if !skip(location.Function) {
			parts = append(parts, module+"!"+location.Function)
		}
	}
	return parts
}
