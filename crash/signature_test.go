package crash

import (
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/unwind"
)

// stackOf reads frames such as "app.exe!inlined>outer", "app.exe!f=folded", "app.exe+1f" and "-", which is in no
// module. A prefix marks a scanned frame (?), a guess by table (~), an unsupported one (%) or an unloaded module (^).
func stackOf(text string) []Frame {
	var frames []Frame
	for word := range strings.FieldsSeq(text) {
		var f Frame
		mark := word[0]
		word = strings.TrimLeft(word, "?~%^")
		f.Guess, f.Unsupported = strings.ContainsRune("?~%", rune(mark)), mark == '%'
		if mark == '?' || mark == '%' {
			f.Method = unwind.ByScan
		}
		place, function, named := strings.Cut(word, "!")
		module, offset, _ := strings.Cut(place, "+")
		f.RIP, _ = strconv.ParseUint(offset, 16, 64)
		if mark == '^' {
			f.Unloaded = &Module{Name: module}
		} else if module != "-" {
			f.Module = &Module{Name: module, ofWindows: module == "d3d11.dll"}
		}
		if named {
			f.Symbol = &Symbol{}
			if inlined, outer, ok := strings.Cut(function, ">"); ok {
				f.Symbol.Inlines, function = []Location{{Function: inlined}}, outer
			}
			names := strings.Split(function, "=")
			f.Symbol.Function, f.Symbol.FoldedWith, f.Symbol.Folded = names[0], names[1:], len(names) > 1
		}
		frames = append(frames, f)
	}
	return frames
}

func TestOneBugHasOneSignature(t *testing.T) {
	fault := Crash{Code: 0xc0000005, Reason: "EXCEPTION_AV"}
	overflow := Crash{Code: 0xc00000fd, Reason: "EXCEPTION_SO"}
	abort := Crash{Code: 0xc0000409, Reason: "EXCEPTION_FF"}
	terminate := Crash{Code: 0xc0000409, Reason: "EXCEPTION_FF", ThrownType: "E"}
	turns := func(text string) string { return strings.Repeat(text+" ", 100) }
	const (
		dispatch = " KERNELBASE.dll+1 ntdll.dll+2 ntdll.dll+3 KERNELBASE.dll+4 "
		start    = " kernel32.dll+5 ntdll.dll+6"
	)
	for _, test := range []struct {
		name   string
		crash  Crash
		want   string
		stacks []string
	}{
		{"null call", fault, "EXCEPTION_AV | <no module> | a!paint | a!main", []string{"- a!paint a!main" + start}},
		{"guessed caller", fault, "EXCEPTION_AV | <no module> | a!paint (guess) | a!main (guess)", []string{
			"- ~a!paint ~a!main ?a!stale", "- %a+9 ?ntdll.dll+1 ?a!paint ~a!main",
		}},
		{"startup", fault, "EXCEPTION_AV | a!f | a!main", []string{"a!f a!main a+13 a!mainCRTStartup", "a!f a!main a+14"}},
		{"guesses below", fault, "EXCEPTION_AV | a!f", []string{"a!f ?a!stale", "a!f ~- ?a!main"}},
		{"generated code", fault, "EXCEPTION_AV | a!f | <no module> | a!run", []string{"a!f - a!run", "a!f - - - a!run"}},
		{"unloaded", fault, "EXCEPTION_AV | p+0x10 (unloaded) | a!f", []string{"^p+10 a!f"}},
		{"folded", fault, "EXCEPTION_AV | a!f (folded) | a!main", []string{"a!f=g a!main", "a!x>g=f a!main"}},
		{"depth", fault, "EXCEPTION_AV | a!i | a!f | a!main", []string{"a!i>f a!main", "a!i>f a!f a!f a!f a!main"}},
		{"system", fault, "EXCEPTION_AV | d3d11.dll | a!draw | a!main", []string{
			"d3d11.dll+10 a!draw user32.dll+1 a!main" + start,
			"ntdll.dll!RtlFreeHeap d3d11.dll!Release a!draw user32.dll!Call user32.dll!Dispatch a!main",
		}},
		{"only system", fault, "EXCEPTION_AV | ntdll.dll | kernel32.dll", []string{
			"ntdll.dll+1" + start, "ntdll.dll+2" + start,
		}},
		{"no stack", fault, "EXCEPTION_AV", []string{""}},
		{"recursion", overflow, "EXCEPTION_SO | a!f | a!g | a!h", []string{
			turns("a!f a!g a!h") + "a!main", "a!h " + turns("a!f a!g a!h") + "a!f a!other",
			"ntdll.dll+1 a!log a!log a!log " + turns("a!g a!h user32.dll+1 a!f"),
			turns("a!f a!g") + turns("a!h a!g a!g a!f"),
		}},
		{"nameless recursion", overflow, "EXCEPTION_SO | a+0x10 | a+0x20", []string{
			"a+8 " + turns("a+10 a+20"), "a+18 " + turns("a+20 a+10"),
		}},
		{"guessed recursion", overflow, "EXCEPTION_SO | a!f (guess)", []string{"a!g " + turns("?a!f %a+1")}},
		{"large frame", overflow, "EXCEPTION_SO | a!big | a!main", []string{"a!__chkstk a!big a!main"}},
		{"abort", abort, "EXCEPTION_FF | a!abort_order | a!main", []string{
			"ucrtbase.dll+1 ucrtbase.dll+2 a!abort_order a!main", "a!abort a!_wassert a!abort_order a!main",
			"a!__report_gsfailure a!abort_order a!main", "a!abort a!std::__glibcxx_assert_fail a!abort_order a!main",
			"a!__rust_start_panic a!core::panicking::panic a!core::option::unwrap_failed a!abort_order a!main",
			"ucrtbase.dll!abort a!abort_order a!main ?a!_CxxThrowException ?a!stale",
		}},
		{"throw", terminate, "Unhandled C++ Exception E | a!take | a!main", []string{
			"ucrtbase.dll+1 a+1b26" + dispatch + "VCRUNTIME140.dll+1 a!take a!main" + start,
			"a!abort a!on_terminate a!terminate" + dispatch + "a!_CxxThrowException a!take a!main",
			"msvcrt.dll!abort a!on_terminate a!std::terminate() a!__cxa_throw a!take a!main",
		}},
		{"at the throw", Crash{Code: 0xe06d7363, ThrownType: "E"}, "Unhandled C++ Exception E | a!take", []string{
			"kernelbase.dll+1 vcruntime140.dll+2 a!take",
		}},
		{"throw of no known type", abort, "Unhandled C++ Exception | a+0x111e", []string{
			"ucrtbase.dll+1 a+1b26" + dispatch + "vcruntime140.dll+1 a+111e" + start,
		}},
		{"assertion in a destructor", abort, "EXCEPTION_FF | a!close | a!take", []string{
			"ucrtbase.dll!_wassert a!close" + dispatch + "vcruntime140.dll!_CxxThrowException a!take",
		}},
	} {
		for i, stack := range test.stacks {
			r := Report{Crash: &test.crash, Threads: []Thread{{Frames: stackOf(stack)}}}
			if got := r.Signature(); got != test.want {
				t.Errorf("%s, stack %d: got %q, want %q", test.name, i, got, test.want)
			}
		}
	}
}

func TestHangIsSignedByItsMainThread(t *testing.T) {
	const worker = "ntdll.dll+1 a.exe!work"
	for want, stacks := range map[string][]string{
		"no exception":                           {""},
		"no exception | a.exe!lock | a.exe!main": {worker, "ntdll.dll+1 kernelbase.dll+2 a.exe!lock a.exe!main"},
		"no exception | a.exe | a.exe+0x20":      {"", "a.exe+10 a.exe+20", worker + " ?a.exe!main"},
		"no exception | a.exe!lock (guess)":      {"ntdll.dll+1 ?kernelbase.dll+2 ?a.exe!lock"},
	} {
		var r Report
		for _, stack := range stacks {
			r.Threads = append(r.Threads, Thread{Frames: stackOf(stack)})
		}
		if got := r.Signature(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	r := Report{Crash: &Crash{Code: 0x80000003, Reason: "EXCEPTION_BREAKPOINT", Thread: 1}, Threads: []Thread{
		{Frames: stackOf("ntdll.dll+1 a.exe!main")},
		{Frames: stackOf("ntdll.dll+2 kernel32.dll+3 ntdll.dll+4"), Stop: unwind.StopEnd},
	}}
	if got := r.Signature(); got != "EXCEPTION_BREAKPOINT | a.exe!main" {
		t.Errorf("a debugger's break: got %q", got)
	}
}

func TestInWindowsFolder(t *testing.T) {
	for path, want := range map[string]bool{
		`C:\WINDOWS\System32\d3d11.dll`: true, `C:\Windows\System32\svc.exe`: false, `C:\app\windows\lib.dll`: false,
	} {
		if inWindowsFolder(path) != want {
			t.Errorf("%s: want %v", path, want)
		}
	}
}
