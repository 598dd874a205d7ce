package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"slices"
)

// prepareHeap suits the garbage collector to heaps that are small and short-lived, unless the user has set it.
// That costs little memory, and saves a fifth of a run.
func prepareHeap(args []string) {
	// The first collection comes when the heap has that percentage of 4 MB. Most runs end before it.
	const atFirst, afterwards = 1000, 300
	const usualHeap = 32 << 20
	if os.Getenv("GOGC") != "" {
		return
	}
	debug.SetGCPercent(atFirst)
	// Page faults on fresh memory are a tenth of a large run. A small one would lose by clearing huge pages.
	if namesLargeFile(args) {
		useHugePages(usualHeap)
	}
	runtime.AddCleanup(new([32]byte), func(percent int) { debug.SetGCPercent(percent) }, afterwards)
}

func namesLargeFile(args []string) bool {
	const mostArgs, large = 8, 8 << 20 // triage may be given thousands
	return slices.ContainsFunc(args[:min(len(args), mostArgs)], func(arg string) bool {
		info, err := os.Stat(arg)
		return err == nil && info.Size() >= large
	})
}
