package report

import "github.com/unwind64/unwind64/unwind"

// MethodText says how a frame was found.
func MethodText(m unwind.Method) string { return methodTexts[m] }

// StopText says why a stack is not whole. It is empty for one that is.
func StopText(s unwind.Stop) string { return stopTexts[s] }
