package cli

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// useHugePages has the first bytes of the heap backed by huge pages, where the system gives those only on request.
// The advice outlasts the block that it was given for, and the collection hands its addresses to what comes next.
func useHugePages(size int) {
	_ = unix.Madvise(make([]byte, size), unix.MADV_HUGEPAGE) // it is only advice
	runtime.GC()
}
