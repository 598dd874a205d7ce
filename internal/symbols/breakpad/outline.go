package breakpad

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// CodeAt implements rule.Outline.
func (f *File) CodeAt(rva uint32) rule.Code {
	function, inFunction := symbol.Find(f.functions, rva)
	_, follows := symbol.Find(f.functions, rva-1)
	// A STACK CFI INIT may start in the middle of a function, straight after a call.
	_, hasCFI := symbol.Find(f.cfi, rva)
	switch {
	case inFunction && rva == function.Begin && follows:
		return rule.MaybeCode // the function before it may end in a call
	case inFunction && rva == function.Begin:
		return rule.FunctionStart
	case inFunction || hasCFI:
		return rule.InFunction
	case f.HasCFI() && !f.FromFrameSizes && f.Damage == nil && uint64(rva) >= f.codeEnd:
		return rule.NotCode
	}
	return rule.MaybeCode
}

// findCodeEnd returns an address past all that the file describes, and past any leaves and thunks after that.
// Converters write CFI for the whole function table, so no code that calls lies beyond.
func (f *File) findCodeEnd() uint64 {
	const pageSize = 4096
	var last uint32
	for _, list := range [][]section{f.functions, f.cfi} {
		for _, s := range list {
			last = max(last, s.End)
		}
	}
	if len(f.labels) > 0 {
		last = max(last, f.labels[len(f.labels)-1].number)
	}
	return uint64(last)&^(pageSize-1) + 2*pageSize
}
