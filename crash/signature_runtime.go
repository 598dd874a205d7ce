package crash

import (
	"regexp"
	"slices"
	"strings"
	"sync"
)

// This file tells the frames of Windows and of language runtimes from those of the program.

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
	`common_assert_\w+.*|_+(V?CrtDbgReport\w*|assert_func|cxa_pure_virtual|cxa_deleted_virtual)`,
	`__security_check_cookie|__(stack_)?chk_fail|_+chkstk(_ms)?|_+guard_\w+_icall\w*|__scrt_(fastfail|throw_\w+)`,
	`_CallSettingFrame\w*|__FrameHandler\d::.*|__FrameUnwindFilter|CatchIt<.*|__CxxCallCatchBlock`,
	`__clang_call_terminate|(__)?abort_message|demangling_terminate_handler|(__cxxabiv1::)?failed_throw`,
	`std::(__1::)?(__terminate|__libcpp_verbose_abort|__glibcxx_assert_fail|__throw_\w+|\w+::_X(len|ran)\w*)`,
	`core::(option|result)::(unwrap|expect)_failed|std::rt::begin_panic.*|runtime\.goPanic\w+`,
	`std::(terminate|rethrow_exception|_X\w+|_Throw_\w+|__throw_\w+)`,
	`__cxa_(re)?throw|__cxa_call_terminate|_Unwind_\w+`,
	`__cxxabiv1::__terminate|__gnu_cxx::__verbose_terminate_handler|__gxx_personality_seh0|_GCC_specific_handler`,
	`(core|std)::panicking::.*|(__rustc::)?_*rust_(panic|start_panic|begin_unwind)\w*`,
	`std::process::abort|std::sys::.*::(abort_internal|__rust_end_short_backtrace.*)`,
	`runtime\.(gopanic|throw|fatal\w*|panic\w+|sigpanic\d?|abort)`,
}, "|") + `)(\(.*)?$`)

// throwers are the functions that a throw expression calls.
var throwers = []string{"_CxxThrowException", "__cxa_throw", "__cxa_rethrow", "std::rethrow_exception"}

// terminators end the process for an exception that cannot be caught.
var terminators = []string{"terminate", "std::terminate", "__std_terminate", "__cxxabiv1::__terminate"}

// mainFunctions are where a program's own code starts.
var mainFunctions = []string{"main", "wmain", "WinMain", "wWinMain"}

// entryPoints are at the bottom of the main thread.
var entryPoints = append([]string{
	"runtime.main", "__scrt_common_main_seh", "__tmainCRTStartup",
	"mainCRTStartup", "wmainCRTStartup", "WinMainCRTStartup", "wWinMainCRTStartup",
}, mainFunctions...)

// systemModules are known by name, since a program may ship its runtime, and an unloaded module has no folder.
var systemModules = []string{
	"ntdll.dll", "kernelbase.dll", "kernel32.dll", "user32.dll", "win32u.dll", "gdi32.dll", "gdi32full.dll",
	"advapi32.dll", "sechost.dll", "rpcrt4.dll", "combase.dll", "ole32.dll", "oleaut32.dll", "shell32.dll",
	"shcore.dll", "shlwapi.dll", "comctl32.dll", "ws2_32.dll", "mswsock.dll", "ucrtbase.dll", "ucrtbased.dll",
}

// cxxRuntimes start the names of the DLLs that hold the C++ library and its throw.
var cxxRuntimes = []string{"vcruntime", "msvcr", "msvcp", "libstdc++", "libgcc_s_", "libc++", "libunwind"}

// lazyPattern keeps the compiling out of every program's start.
func lazyPattern(text string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(text) })
}

// inWindowsFolder reports whether a module's path is that of a DLL which updates to Windows or to a driver replace.
func inWindowsFolder(path string) bool {
	path = strings.ToLower(path)
	inside := strings.Contains(path, `\windows\system32\`) || strings.Contains(path, `\windows\winsxs\`)
	return inside && !strings.HasSuffix(path, ".exe")
}

// home returns the module that holds a frame's code, or used to, or else nil.
func (f *Frame) home() *Module {
	if f.Module != nil {
		return f.Module
	}
	return f.Unloaded
}

// homeName returns the name of that module in lower case, or "".
func (f *Frame) homeName() string {
	if f.home() == nil {
		return ""
	}
	return strings.ToLower(f.home().Name)
}

func (f *Frame) inCxxRuntime() bool {
	name := f.homeName()
	return slices.ContainsFunc(cxxRuntimes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// inSystem reports whether a frame is in Windows or in a runtime's DLL.
func (f *Frame) inSystem() bool {
	return f.home() != nil && (f.home().ofWindows || slices.Contains(systemModules, f.homeName()) || f.inCxxRuntime())
}

// inProgram reports whether a frame is in any other module, with something to speak for it.
func (f *Frame) inProgram() bool { return f.home() != nil && !f.Unsupported && !f.inSystem() }

// isOneOf reports whether a frame's function has one of some names, with or without parameters.
func (f *Frame) isOneOf(functions []string) bool {
	if f.Symbol == nil {
		return false
	}
	name, _, _ := strings.Cut(f.Symbol.Function, "(")
	return slices.Contains(functions, name)
}
