package crash

import (
	"math"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/minidump"
)

// This file keeps the 32-bit code of a WOW64 process from being read as x64 code.

const wow64Warning = "the process is 32-bit (WOW64), and its 32-bit stacks are not read"

// isWOW64Host reports whether a module of a WOW64 process is one of the x64 ones that run it.
func isWOW64Host(m *minidump.Module) bool {
	name := strings.ToLower(m.Name())
	if name == "ntdll.dll" { // there are two, and Windows 7 loads both below 4 GiB
		return !strings.Contains(strings.ToLower(m.Path), `\syswow64\`)
	}
	return m.Base > math.MaxUint32 || strings.HasPrefix(name, "wow64")
}

// is32Bit reports whether the code at an address is that of a WOW64 process's own.
func (j *job) is32Bit(address uint64) bool {
	if !j.dump.Process.WOW64 || address > math.MaxUint32 {
		return false
	}
	m := j.moduleAt(address)
	return m == nil || m.is32Bit
}

// crashedIn32Bit reports whether the instruction that crashed is 32-bit code.
func (j *job) crashedIn32Bit() bool {
	frames := j.report.Threads[j.report.Crash.Thread].Frames
	return len(frames) > 0 && j.is32Bit(frames[0].RIP)
}

// reach32Bit prepares a 32-bit module to be named. Its image would be of no use, and is not looked for.
func (j *job) reach32Bit(m *loadedModule, search symbols.Search) {
	const apart = "32-bit" // names that were found without an image are not for other dumps to share
	m.entry, m.code = j.cache.acquire(search, m.id, apart), &code{id: m.id}
	m.Image.Status = NotNeeded
}
