// Package unwind walks Windows x64 call stacks, on any OS.
//
// A [Module] holds the rules of one image or region of generated code, and is
// shared between goroutines and processes. A [Walker] is one goroutine's
// scratch space for one address space. Once it has seen the instructions on a
// stack, walking that stack allocates nothing.
//
// The unwind table is used wherever it is true. Where it is missing, or the
// machine code shows it to be wrong, the rule comes from the code.
// [Options.Strict] turns that off. Where there is neither, the walker guesses,
// and says so in [Frame.Guess].
package unwind
